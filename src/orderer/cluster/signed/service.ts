import type { CallContext } from '../../../runtime/grpc/call.js';
import { Status, StatusError } from '../../../runtime/grpc/status.js';
import { formatDuration } from '../../../runtime/settings/duration.js';
import type { ClusterNodeServiceStepRequest, NodeAuthRequest } from '../../../wire/pb/cluster.js';
import type { OrdererSettings } from '../../settings.js';
import type { Caller, Origin, ServiceOptions } from '../callers.js';
import { estranged, NEITHER_KIND, noSuchChannel } from '../callers.js';
import { holderOf } from '../certificates.js';
import type { OpenChannel } from '../transport.js';
import { isBoundTo, isSignedBy } from './greeting.js';
import { SignedRoster } from './roster.js';
import { Seats } from './seats.js';

const GREETING_TIMEOUT_MS = 10_000;
/** A stranger learns nothing of the channels here. The reason is in this node's log. */
const DENIED = new StatusError(Status.UNAUTHENTICATED, 'access denied');

type Requests = AsyncIterableIterator<ClusterNodeServiceStepRequest>;

interface Admission {
  readonly channelId: string;
  readonly channel: OpenChannel;
  readonly from: bigint;
  /** False once either end has lost its place in the channel, or the caller has another key. */
  readonly holds: () => boolean;
}

/** The serving end of `ClusterNodeService.Step`. A stream is from one member, for one channel. */
export class SignedService {
  readonly #options: ServiceOptions;
  readonly #timeWindowMs: number;
  readonly #seats = new Seats();

  constructor(options: ServiceOptions, { Authentication }: OrdererSettings['General']) {
    this.#options = options;
    this.#timeWindowMs = Authentication.TimeWindow;
  }

  serve(requests: Requests, context: CallContext): Promise<void> {
    return this.#options.callers.attend(async (caller) => {
      const silent = (): void => caller.expel(this.#deny(context, 'it did not say who it is'));
      const timer = setTimeout(silent, GREETING_TIMEOUT_MS);
      const first = await requests.next().finally(() => clearTimeout(timer));
      if (first.done) return;
      const admission = this.#admit(first.value.nodeAuthrequest, context);
      const leave = this.#seats.take(`${admission.from} of channel ${admission.channelId}`, caller);
      await this.#read(requests, caller, admission, originOf(context)).finally(leave);
    });
  }

  async #read(
    requests: Requests,
    caller: Caller,
    admission: Admission,
    origin: Origin,
  ): Promise<void> {
    const { callers, expiries } = this.#options;
    const { channelId, channel, from, holds } = admission;
    caller.channels.set(channelId, holds);
    channel.heardFrom(from);
    for await (const { nodeConrequest: consensus, nodeTranrequest: submit } of requests) {
      if (!holds()) throw estranged(channelId);
      if (!consensus && !submit) throw callers.refusal(origin, NEITHER_KIND);
      if (origin.holder) expiries.check(origin.holder, 'a consenter');
      await callers.deliver(channel.receiver, { channel: channelId, from, consensus, submit });
    }
  }

  #admit(greeting: NodeAuthRequest | undefined, context: CallContext): Admission {
    const deny = (reason: string): StatusError => this.#deny(context, reason);
    if (!greeting) throw deny('its first message does not say who it is');
    const { channel: channelId, fromId: from, toId: to } = greeting;
    const channel = this.#options.channels.get(channelId);
    if (!channel || channel.closed) throw deny(noSuchChannel(channelId));
    const { roster } = channel;
    if (!(roster instanceof SignedRoster)) throw deny(`channel ${channelId} does not run BFT here`);
    const key = roster.keyOf(from);
    if (!key || from === to) throw deny(`the caller is not another member of channel ${channelId}`);
    const who = `consenter ${from} of channel ${channelId}`;
    if (!roster.isSelf(to)) {
      throw deny(
        `node id mismatch: ${who} is calling another node; check the consenters' addresses`,
      );
    }
    const session = context.tlsSession;
    if (!session || !isBoundTo(session, greeting)) {
      throw deny(`session binding mismatch for ${who}; no proxy may end TLS between consenters`);
    }
    if (!isSignedBy(key, greeting)) throw deny(`signature mismatch: the caller is not ${who}`);
    this.#checkClock(greeting, who, context);
    const ownKey = roster.keyOf(to);
    const holds = (): boolean => roster.keyOf(from) === key && roster.keyOf(to) === ownKey;
    return { channelId, channel, from, holds };
  }

  /** The caller is a member by now, so it is told the reason. */
  #checkClock({ timestamp }: NodeAuthRequest, who: string, context: CallContext): void {
    const skewMs = Math.abs(Date.now() - Number(timestamp?.seconds ?? 0n) * 1000);
    // Only the seconds are signed.
    if (skewMs <= this.#timeWindowMs + 1000) return;
    const window = `General.Authentication.TimeWindow (${formatDuration(this.#timeWindowMs)})`;
    const reason = `the clock of ${who} differs from that of the node it called by more than ${window}`;
    this.#deny(context, reason);
    throw new StatusError(Status.UNAUTHENTICATED, `access denied: ${reason}`);
  }

  #deny({ remoteAddress: address }: CallContext, reason: string): StatusError {
    this.#options.callers.refusal({ address }, reason);
    return DENIED;
  }
}

function originOf({ remoteAddress: address, clientCertificate }: CallContext): Origin {
  return { address, holder: clientCertificate && holderOf(clientCertificate, 'der') };
}
