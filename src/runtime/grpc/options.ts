import type { ChannelOptions } from '@grpc/grpc-js';
import { MAX_TIMER_MS } from '../backoff.js';

const DEFAULT_MAX_MESSAGE_BYTES = 100 * 1024 * 1024;
/** HTTP/2's default of 64 KiB would cost a round trip for every 64 KiB of a block. */
export const RECEIVE_WINDOW_BYTES = 4 * 1024 * 1024;
/** Go's gRPC raises any shorter interval to this, and Fabric's settings may count on that. */
const MIN_CLIENT_PING_INTERVAL_MS = 10_000;
/** Fabric's default interval is also the least that it allows, and a timer may fire early. */
const PING_MARGIN_MS = 500;

/** In milliseconds, as the `keepalive` settings hold them. */
export interface Keepalive {
  /** Time between pings; zero sends none. */
  readonly interval: number;
  /** How long an unanswered ping is given before the connection is dropped. */
  readonly timeout: number;
  /** For a server: it drops a client whose pings keep coming closer together than this. */
  readonly minInterval?: number | undefined;
}

export interface TransportOptions {
  readonly keepalive?: Keepalive | undefined;
  /** 100 MiB when absent or zero, as in Fabric. */
  readonly maxReceiveBytes?: number | undefined;
  readonly maxSendBytes?: number | undefined;
}

export interface MessageLimits {
  readonly maxReceiveBytes: number;
  readonly maxSendBytes: number;
}

export function messageLimits({ maxReceiveBytes, maxSendBytes }: TransportOptions): MessageLimits {
  const limit = (bytes = 0): number => (bytes < 0 ? Infinity : bytes || DEFAULT_MAX_MESSAGE_BYTES);
  return { maxReceiveBytes: limit(maxReceiveBytes), maxSendBytes: limit(maxSendBytes) };
}

/** The pings that a client really sends, so that no server set up to match drops it for them. */
export function clientKeepalive(keepalive: Keepalive | undefined): Keepalive | undefined {
  if (!keepalive?.interval) return undefined;
  const interval = Math.max(keepalive.interval, MIN_CLIENT_PING_INTERVAL_MS) + PING_MARGIN_MS;
  return { interval, timeout: keepalive.timeout };
}

/** What servers and clients alike tell grpc-js. */
export function channelOptions(options: TransportOptions): ChannelOptions {
  const { keepalive, maxReceiveBytes = 0, maxSendBytes = 0 } = options;
  const pings = keepalive !== undefined && keepalive.interval > 0 && keepalive.timeout > 0;
  return {
    // Channelz keeps a process-wide registry and costs time on every call.
    'grpc.enable_channelz': 0,
    'grpc.max_receive_message_length': maxReceiveBytes || DEFAULT_MAX_MESSAGE_BYTES,
    'grpc.max_send_message_length': maxSendBytes || DEFAULT_MAX_MESSAGE_BYTES,
    ...(pings && {
      'grpc.keepalive_time_ms': Math.min(keepalive.interval, MAX_TIMER_MS),
      'grpc.keepalive_timeout_ms': Math.min(keepalive.timeout, MAX_TIMER_MS),
    }),
  };
}
