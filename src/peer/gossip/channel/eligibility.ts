import type { ChannelConfig } from '../../../channel/config.js';
import { type Identity, MspError } from '../../../msp/identity.js';
import { sha256 } from '../../../wire/bytes.js';
import type { KnownPeer } from '../mesh.js';

const READERS_POLICY = '/Channel/Application/Readers';

/** Names a channel only to those who already know its name. */
export function channelMac(pkiId: Buffer, channelId: string): Buffer {
  return sha256(pkiId, Buffer.from(channelId));
}

export function hasOrganization({ application }: ChannelConfig, mspId: string): boolean {
  return [...(application?.organizations.values() ?? [])].some((it) => it.mspId === mspId);
}

/** The peer's identity as the channel reads it, if the peer may read the channel. */
export function asReader(config: ChannelConfig, peer: KnownPeer): Identity | undefined {
  if (!hasOrganization(config, peer.mspId)) return undefined;
  try {
    const identity = config.msps.deserialize(peer.serializedIdentity);
    // The handshake proved a certificate, and says nothing of a pseudonym in the same bytes.
    if (identity.anonymous) return undefined;
    identity.validate();
    return config.policy(READERS_POLICY)?.evaluate([identity]).satisfied ? identity : undefined;
  } catch (error) {
    if (error instanceof MspError) return undefined;
    throw error;
  }
}
