function send_scan(input_address, output_address)
% Send one scan of a digitiser's samples to "beamtrack serve --input-type pull".
if nargin == 0
    input_address = 'tcp://127.0.0.1:5555';
    output_address = 'tcp://127.0.0.1:5556';
end
width = 64;
height = 32;
n = 200;  % samples in each pixel
name = ['scan ' datestr(now, 'yyyy-mm-dd HH:MM:SS.FFF')];  % a new one for each scan
% With your own digitiser: detector = fileread('detector.toml');
detector = sprintf(['format_version = 1\npolarity = -1\nbaseline = 100.0\nnoise = 10.0\n' ...
    'electron_height = 200.0\nheight_spread = 0.5\npulse_width_s = 6e-8\n']);

[send, receive, finish] = open_sockets(input_address, output_address);
closing = onCleanup(finish);  % frees the port, also after an error
more_follows = 2;  % ZMQ_SNDMORE
for row = 0:height - 1
    samples = acquire_row(width, n);
    header = {'v', 1, 'scan', name, 'frame', 0, 'index', row * width, 'width', width, ...
        'height', height, 'n', n, 'dtype', 'i2', 'dwell_s', 2e-6, 'detector', detector};
    send(uint8('waveform'), more_follows);
    send(pack_map(header), more_follows);
    send(typecast(int16(samples(:).'), 'uint8'), 0);  % a PC has the low byte first
end
send(uint8('end'), more_follows);
send(pack_map({'v', 1, 'scan', name, 'status', 'complete'}), 0);
% Leaving now would lose what is still queued, so wait until the service has ended this scan.
while isempty(strfind(char(receive()), name))
end
end

function samples = acquire_row(width, n)
% Replace this with the digitiser: width * n consecutive samples, without the flyback.
% It simulates 4 particles in each pixel, and 3 electrons from each particle.
starts = cumsum(-log(rand(1, 8 * width))) * n / 4;
samples = 100 + 10 * randn(1, width * n + 24);
for start = starts(starts < width * n)
    electrons = sum(cumsum(-log(rand(1, 30))) < 3);
    peak = -50 * sum(log(rand(1, 4 * electrons)));
    k = ceil(start):floor(start) + 24;
    t = (k - start) / 4.36;
    samples(k) = samples(k) - peak * (t .* exp(1 - t)) .^ 3;
end
samples = samples(1:width * n);
end

function bytes = pack_map(pairs)
% A msgpack map from {key, value, ...}, where each value is text or one number.
bytes = [uint8(222), big_endian(uint16(numel(pairs) / 2))];
for k = 1:numel(pairs)
    if ischar(pairs{k})
        utf8 = unicode2native(pairs{k}, 'UTF-8');
        bytes = [bytes, uint8(218), big_endian(uint16(numel(utf8))), utf8];
    else
        bytes = [bytes, uint8(203), big_endian(double(pairs{k}))];
    end
end
end

function bytes = big_endian(number)
bytes = fliplr(typecast(number, 'uint8'));
end

function [send, receive, finish] = open_sockets(input_address, output_address)
% PUSH waits rather than drops. Only this function differs between the two programs.
if exist('OCTAVE_VERSION', 'builtin')
    pkg('load', 'zeromq');
    push = zmq_socket(ZMQ_PUSH);
    sub = zmq_socket(ZMQ_SUB);
    zmq_bind(push, input_address);
    zmq_setsockopt(sub, ZMQ_SUBSCRIBE, 'end');
    zmq_connect(sub, output_address);
    send = @(bytes, flags) assert(zmq_send(push, bytes, flags) == numel(bytes));
    receive = @() zmq_recv(sub, 65536);
    finish = @() cellfun(@zmq_close, {push, sub});
else  % MATLAB, after javaaddpath('jeromq.jar')
    context = javaObject('org.zeromq.ZContext');
    push = context.createSocket(8);  % ZMQ_PUSH
    sub = context.createSocket(2);  % ZMQ_SUB
    push.bind(input_address);
    sub.subscribe(int8('end'));
    sub.connect(output_address);
    send = @(bytes, flags) assert(push.send(typecast(bytes, 'int8'), flags));
    receive = @() typecast(reshape(sub.recv(0), 1, []), 'uint8');
    finish = @() context.close();
end
end
