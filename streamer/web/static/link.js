// The WebSocket. The page asks for an update when it has drawn the last one, so nothing queues.

const PAUSE_MS = { busy: 60, quiet: 200, hidden: 1000 };
const RETRY_MS = { first: 250, longest: 2000 };
// A pulled cable closes nothing, so silence has to count as loss.
const SILENCE_MS = 8000;
// No token, another site, too many browsers.
const REFUSALS = [401, 403, 503];

// An update is a little-endian length, a JSON header of that length, and float32 pixels.
function decode(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  return { ...header, pixels: new Float32Array(buffer, 4 + length) };
}

// A WebSocket never says why it was refused, but the same address fetched plainly does.
async function refusal() {
  try {
    const response = await fetch("ws", { signal: AbortSignal.timeout(RETRY_MS.longest) });
    if (response.status === 400) return "It needs WebSockets. Let any proxy pass their upgrade.";
    const plain = response.headers.get("Content-Type")?.startsWith("text/plain");
    return plain && REFUSALS.includes(response.status) ? (await response.text()).trim() : null;
  } catch {
    return null;
  }
}

export class Link {
  #handlers;
  #socket = null;
  #timer = null;
  #mayAsk = false;
  #hurry = false;
  #retry = RETRY_MS.first;

  // `request()` says what the page wants and `update(u)` takes the answer. `lost(why)` reports a
  // break, with the service's words if it is running and refuses.
  constructor(handlers) {
    this.#handlers = handlers;
    this.#connect();
  }

  // Asks at once, for when the user has changed something.
  hurry() {
    if (this.#mayAsk) this.#ask();
    else this.#hurry = true;
  }

  #connect() {
    const url = new URL("ws", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    this.#socket = new WebSocket(url);
    this.#socket.binaryType = "arraybuffer";
    this.#socket.onmessage = ({ data }) => this.#receive(decode(data));
    this.#socket.onclose = () => this.#drop();
    this.#after(SILENCE_MS, this.#drop);
  }

  #receive(update) {
    this.#retry = RETRY_MS.first;
    let pause = update.pixels.length ? PAUSE_MS.busy : PAUSE_MS.quiet;
    if (document.hidden) pause = PAUSE_MS.hidden;
    else if (this.#hurry) pause = 0;
    this.#after(pause, this.#ask);
    this.#mayAsk = true;
    this.#handlers.update(update);
  }

  #ask() {
    this.#mayAsk = this.#hurry = false;
    // A socket is closing for a moment before it says that it has closed.
    if (this.#socket.readyState === WebSocket.OPEN) {
      this.#socket.send(JSON.stringify(this.#handlers.request()));
    }
    this.#after(SILENCE_MS, this.#drop);
  }

  async #drop() {
    clearTimeout(this.#timer);
    this.#mayAsk = false;
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#handlers.lost(this.#retry < RETRY_MS.longest ? null : await refusal());
    this.#after(this.#retry, this.#connect);
    this.#retry = Math.min(2 * this.#retry, RETRY_MS.longest);
  }

  #after(milliseconds, method) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => method.call(this), milliseconds);
  }
}
