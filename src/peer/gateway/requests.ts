import type { ChannelResource } from '../../channel/acl.js';
import { Status, StatusError } from '../../runtime/grpc/status.js';
import { limitHeader } from '../../wire/envelope.js';
import { DecodeError } from '../../wire/errors.js';
import type { SignedData } from '../../wire/signing.js';
import { type AccessControl, denialBy, unavailableIfBusy } from '../access.js';
import type { Channels, PeerChannel } from '../channel.js';

/** What decides whether a signed request may read a channel. */
export interface ChannelGate {
  readonly channels: Pick<Channels, 'get'>;
  readonly access: Pick<AccessControl, 'prove' | 'check'>;
}

export function invalidArgument(message: string): StatusError {
  return new StatusError(Status.INVALID_ARGUMENT, message);
}

export function notJoined(code: Status, channelId: string): StatusError {
  const problem = `failed to get config for channel [${channelId}]: this peer has not joined it`;
  return new StatusError(code, problem);
}

/** Runs a decoder, and blames the client for malformed bytes. */
export function decodeArgument<T>(problem: string, decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    throw error instanceof DecodeError ? invalidArgument(`${problem}: ${error.message}`) : error;
  }
}

/** The step before `admit`. It gives no promise unless the signer is anonymous. */
export function prove(
  { access }: ChannelGate,
  channelId: string,
  request: SignedData,
): Promise<void> | undefined {
  decodeArgument('invalid request', () => limitHeader(request.identity));
  return access.prove(channelId, request)?.catch(unavailableIfBusy);
}

/** The channel, if the signer may use the resource on it. */
export function admit(
  { access, channels }: ChannelGate,
  resource: ChannelResource,
  channelId: string,
  request: SignedData,
): PeerChannel {
  const denial = denialBy(() => access.check(resource, channelId, request));
  if (denial !== undefined) throw new StatusError(Status.PERMISSION_DENIED, denial);
  const channel = channels.get(channelId);
  if (!channel) throw new StatusError(Status.NOT_FOUND, `channel does not exist: ${channelId}`);
  return channel;
}
