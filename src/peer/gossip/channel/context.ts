import type { Logger } from '../../../runtime/logging/logger.js';
import type { Gauge, Metrics } from '../../../runtime/metrics.js';
import type { PeerChannel } from '../../channel.js';
import type { PeerSettings } from '../../settings.js';
import type { Handler, Kind, Mesh } from '../mesh.js';

/** What the parts of one channel's gossip share. */
export interface ChannelContext {
  readonly channel: PeerChannel;
  readonly mesh: Mesh;
  readonly settings: PeerSettings['peer']['gossip'];
  readonly logger: Logger;
  readonly metrics: Metrics;
  /** Ends all their timers and handlers. */
  readonly signal: AbortSignal;
}

export function listen<K extends Kind>(
  { mesh, signal }: ChannelContext,
  kind: K,
  handler: Handler<K>,
): void {
  signal.addEventListener('abort', mesh.on(kind, handler));
}

/** For the kinds of message that name their channel in the clear. */
export function listenInChannel<K extends Kind>(
  context: ChannelContext,
  kind: K,
  handler: Handler<K>,
): void {
  const name = Buffer.from(context.channel.id);
  listen(context, kind, (it) => (it.message.channel.equals(name) ? handler(it) : undefined));
}

export function every({ signal }: ChannelContext, intervalMs: number, action: () => void): void {
  const timer = setInterval(action, intervalMs);
  signal.addEventListener('abort', () => clearInterval(timer));
}

export function channelGauge(
  { metrics, channel }: ChannelContext,
  name: string,
  help: string,
): Gauge {
  return metrics.gauge({ name, help, labels: ['channel'] }).with({ channel: channel.id });
}
