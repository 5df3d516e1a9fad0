import { constants, type Http2Server, type ServerHttp2Session } from 'node:http2';
import type { Server } from '@grpc/grpc-js';
import type { Logger } from '../logging/logger.js';
import { Repeats } from '../logging/repeats.js';
import { formatDuration } from '../settings/duration.js';

/** As in gRPC's keepalive protocol: the third early ping ends the connection. */
const MAX_STRIKES = 2;
/** A busy event loop reads one ping late, which makes a punctual next one look early. */
const EARLY_BELOW = 0.9;
const PING_FRAME_BYTES = 17;
/** Clients know this text, and double their interval. */
const TOO_MANY_PINGS = Buffer.from('too_many_pings');
const REMINDER_MS = 60_000;

/** Drops clients that keep pinging sooner than `minIntervalMs` apart, which grpc-js cannot do. */
export function policePings(server: Server, minIntervalMs: number, logger: Logger): void {
  const repeats = new Repeats(REMINDER_MS);
  const drop = (session: ServerHttp2Session): void => {
    const client = session.socket.remoteAddress;
    logger[repeats.isNews(client ?? '') ? 'warn' : 'debug'](
      `Dropping a client that pings more often than every ${formatDuration(minIntervalMs)}; ` +
        "raise its keepalive interval, or lower this node's minimum",
      { client },
    );
    session.goaway(constants.NGHTTP2_ENHANCE_YOUR_CALM, 0, TOO_MANY_PINGS);
    setImmediate(() => session.destroy());
  };
  const { http2Servers } = server as unknown as { http2Servers?: Map<Http2Server, unknown> };
  for (const http2Server of http2Servers?.keys() ?? []) {
    http2Server.on('session', (session) => countStrikes(session, minIntervalMs, drop));
  }
}

/**
 * Clients also ping to measure bandwidth whenever they are sent something, so that clears their
 * record. The socket's byte count shows it, at no cost to each message.
 */
function countStrikes(
  session: ServerHttp2Session,
  minIntervalMs: number,
  drop: (session: ServerHttp2Session) => void,
): void {
  let lastPingAt = -Infinity;
  let strikes = 0;
  let pings = 0;
  let sentBytes = 0;
  const onPing = (): void => {
    if (session.destroyed) return;
    const now = performance.now();
    const besidesAcks = session.socket.bytesWritten - PING_FRAME_BYTES * pings++;
    if (besidesAcks > sentBytes) [strikes, sentBytes] = [0, besidesAcks];
    else if (now - lastPingAt < minIntervalMs * EARLY_BELOW) strikes++;
    lastPingAt = now;
    if (strikes > MAX_STRIKES) drop(session.off('ping', onPing));
  };
  session.on('ping', onPing);
}
