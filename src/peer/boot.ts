// The one module through which `peer node start` reaches a peer's code.
import { loggingFromEnv } from '../runtime/logging/logging.js';
import { loadPeerSettings } from './settings.js';
import { type Peer, type PeerHost, startPeer } from './start.js';

/** Starts a peer as core.yaml and the environment describe it, logging `warnings` first. */
export function bootPeer(
  source: Parameters<typeof loadPeerSettings>[0] & Pick<PeerHost, 'env'>,
  output: { write(line: string): unknown },
  warnings: readonly string[],
): Promise<Peer> {
  const settings = loadPeerSettings(source);
  const logging = loggingFromEnv(source.env, output);
  for (const warning of warnings) logging.logger('cli').warn(warning);
  return startPeer(settings, { logging, env: source.env });
}
