import type { CallContext } from '../../../runtime/grpc/call.js';
import type { StepRequest } from '../../../wire/pb/cluster.js';
import { type Caller, NEITHER_KIND, noSuchChannel, type ServiceOptions } from '../callers.js';
import { type Holder, holderOf } from '../certificates.js';
import type { Receiver } from '../cluster.js';
import { PinnedRoster } from './roster.js';

interface KnownCaller extends Caller {
  readonly holder: Holder;
  readonly address: string;
}

/** The serving end of `Cluster.Step`. Every message is held against the membership of the moment. */
export class PinnedService {
  readonly #options: ServiceOptions;

  constructor(options: ServiceOptions) {
    this.#options = options;
  }

  async serve(requests: AsyncIterable<StepRequest>, context: CallContext): Promise<void> {
    const { callers } = this.#options;
    const { clientCertificate, remoteAddress: address } = context;
    const holder = clientCertificate && holderOf(clientCertificate, 'der');
    if (!holder) {
      const reason = clientCertificate ? 'unreadable TLS certificate' : 'no TLS certificate sent';
      throw callers.refusal({ address }, reason);
    }
    await callers.attend((caller) => this.#read(requests, { ...caller, holder, address }));
  }

  async #read(requests: AsyncIterable<StepRequest>, caller: KnownCaller): Promise<void> {
    const { callers } = this.#options;
    for await (const { consensusRequest: consensus, submitRequest: submit } of requests) {
      const channel = (consensus ?? submit)?.channel;
      if (channel === undefined) throw callers.refusal(caller, NEITHER_KIND);
      const { receiver, from } = this.#authenticate(caller, channel);
      await callers.deliver(receiver, { channel, from, consensus, submit });
    }
  }

  #authenticate(caller: KnownCaller, channelId: string): { receiver: Receiver; from: bigint } {
    const { channels, callers, expiries } = this.#options;
    const channel = channels.get(channelId);
    if (!channel || channel.closed) throw callers.refusal(caller, noSuchChannel(channelId));
    const from = this.#identify(caller, channelId);
    if (from === undefined) {
      const why = `its key is not that of a consenter of channel ${channelId}`;
      throw callers.refusal(
        caller,
        `certificate extracted from TLS connection isn't authorized: ${why}`,
      );
    }
    if (!caller.channels.has(channelId)) {
      caller.channels.set(channelId, () => this.#identify(caller, channelId) !== undefined);
      channel.heardFrom(from);
    }
    expiries.check(caller.holder, 'a consenter');
    return { receiver: channel.receiver, from };
  }

  #identify({ holder }: KnownCaller, channelId: string): bigint | undefined {
    const roster = this.#options.channels.get(channelId)?.roster;
    return roster instanceof PinnedRoster ? roster.identify(holder.key) : undefined;
  }
}
