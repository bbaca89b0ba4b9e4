// Prints, for each file, the messages that @mcap/core finds through its index and as a stream.
const { readFileSync } = require("node:fs");
const { McapIndexedReader, McapStreamReader } = require("@mcap/core");
const { loadDecompressHandlers } = require("@mcap/support");

const describe = (channels, message) => [
  channels.get(message.channelId).topic,
  Buffer.from(message.data).toString("hex"),
];

async function indexed(bytes, decompressHandlers) {
  const readable = {
    size: async () => BigInt(bytes.length),
    read: async (offset, size) => bytes.subarray(Number(offset), Number(offset + size)),
  };
  const reader = await McapIndexedReader.Initialize({ readable, decompressHandlers });
  const found = [];
  for await (const message of reader.readMessages({ validateCrcs: true })) {
    found.push(describe(reader.channelsById, message));
  }
  return found;
}

function streamed(bytes, decompressHandlers) {
  const reader = new McapStreamReader({ decompressHandlers, validateCrcs: true });
  const channels = new Map();
  const found = [];
  reader.append(bytes);
  for (let record; (record = reader.nextRecord()); ) {
    if (record.type === "Channel") channels.set(record.id, record);
    if (record.type === "Message") found.push(describe(channels, record));
  }
  return found;
}

loadDecompressHandlers().then(async (handlers) => {
  for (const path of process.argv.slice(2)) {
    const bytes = new Uint8Array(readFileSync(path));
    const result = {
      indexed: await indexed(bytes, handlers).catch(String),
      streamed: streamed(bytes, handlers),
    };
    console.log(JSON.stringify(result));
  }
});
