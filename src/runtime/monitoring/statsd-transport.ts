import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect, type NetConnectOpts, type Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { splitAddress } from '../address.js';

/** What crosses an Ethernet in one piece. */
const MAX_DATAGRAM_BYTES = 1432;

export interface StatsdTransport {
  /** Takes whole lines. Await each call before the next; `signal` makes it give up. */
  send(lines: readonly string[], signal: AbortSignal): Promise<void>;
  close(): void;
}

/** `network` is as Go names it. Throws if that or the address makes no sense. */
export function statsdTransport(network: string, address: string): StatsdTransport {
  if (network === 'unix') return new StreamTransport({ path: address });
  const [, protocol, version] = /^(udp|tcp)([46]?)$/i.exec(network) ?? [];
  if (!protocol) throw new Error(`the network "${network}" is not udp, tcp or unix`);
  const { host, port } = splitAddress(address);
  if (port === 0) throw new Error(`the address ${address} has no port to send to`);
  const target = { host: host || 'localhost', port, family: Number(version) };
  return protocol.toLowerCase() === 'tcp'
    ? new StreamTransport(target)
    : { send: (lines, signal) => sendDatagrams(target, lines, signal), close: () => undefined };
}

/** Keeps one connection, and opens another when that has gone. */
class StreamTransport implements StatsdTransport {
  #socket: Socket | undefined;

  constructor(private readonly target: NetConnectOpts) {}

  send(lines: readonly string[], signal: AbortSignal): Promise<void> {
    // A failure reaches the write that it spoils.
    if (!this.#socket?.writable)
      this.#socket = connect(this.target)
        .on('error', () => undefined)
        .resume();
    const socket = this.#socket;
    const giveUp = (): void => void socket.destroy(new Error('it does not take them in time'));
    signal.addEventListener('abort', giveUp);
    return new Promise((resolve, reject) => {
      socket.write(lines.join(''), (error) => {
        signal.removeEventListener('abort', giveUp);
        const failure = socket.errored ?? error;
        if (failure) reject(failure);
        else resolve();
      });
    });
  }

  close(): void {
    this.#socket?.destroy();
  }
}

/** Looks the host up each time, since a collector that is restarted may come back elsewhere. */
async function sendDatagrams(
  target: { host: string; port: number; family: number },
  lines: readonly string[],
  signal: AbortSignal,
): Promise<void> {
  const found = await Promise.race([
    lookup(target.host, { family: target.family, all: true }),
    once(signal, 'abort').then(() => []),
  ]);
  // Nothing tells whether a datagram arrives, so choose as Go does.
  const host = found.find(({ family }) => family === 4) ?? found[0];
  if (!host) throw new Error(`${target.host} was not resolved in time`);
  const socket = createSocket(host.family === 6 ? 'udp6' : 'udp4');
  try {
    await new Promise<void>((resolve, reject) => {
      socket
        .on('error', reject)
        .connect(target.port, host.address, (error?: Error) => (error ? reject(error) : resolve()));
    });
    for (const datagram of datagramsOf(lines)) {
      await new Promise((resolve, reject) => {
        socket.send(datagram, (error) => (error ? reject(error) : resolve(undefined)));
      });
      await nextTurn();
    }
  } finally {
    socket.close();
  }
}

function* datagramsOf(lines: readonly string[]): Generator<string> {
  let [datagram, bytes] = ['', 0];
  for (const line of lines) {
    const more = Buffer.byteLength(line);
    if (bytes > 0 && bytes + more > MAX_DATAGRAM_BYTES) {
      yield datagram;
      [datagram, bytes] = ['', 0];
    }
    datagram += line;
    bytes += more;
  }
  if (bytes > 0) yield datagram;
}
