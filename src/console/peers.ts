import type { PeerAccess } from '../admin/peer/connection.js';
import { isRefusal } from '../admin/peer/proposal.js';
import { GrpcClient } from '../runtime/grpc/client.js';
import { HttpError } from '../runtime/http.js';
import { ChannelQueryResponse, EndorserService } from '../wire/pb/peer.js';
import { buildProposal, type ProposalRequest } from '../wire/proposal.js';
import type { ConsoleOptions } from './start.js';

export const CALL_TIMEOUT_MS = 30_000;

/** Fabric's system chaincodes answer every refusal with status 500, so only the words tell. */
const REFUSALS: readonly (readonly [RegExp, number])[] = [
  [/access denied|failed ACL check/i, 403],
  // Fabric quotes a hash that it cannot find as raw bytes, and then fails to send that message.
  [/failed to marshal response: .*invalid UTF-8/, 404],
  [/no such (block|transaction)|not found|invalid chain ID|unknown channel/i, 404],
];

/** The status that stands for a peer's refusal. */
export function refusal(message: string): HttpError {
  return new HttpError(REFUSALS.find(([words]) => words.test(message))?.[1] ?? 502, message);
}

/** One identity's lasting connection to one peer. */
export class PeerLink {
  readonly client: GrpcClient;

  constructor(readonly access: PeerAccess) {
    this.client = new GrpcClient(access.peer);
  }

  /** Calls a system chaincode. */
  async ask(request: ProposalRequest, signal: AbortSignal): Promise<Buffer> {
    const { signed } = buildProposal(request, this.access.signer);
    const options = { signal, timeoutMs: CALL_TIMEOUT_MS };
    const { response } = await this.client.unary(EndorserService.processProposal, signed, options);
    if (!response) throw new HttpError(502, `${this.client.address} sent an empty answer`);
    if (isRefusal(response)) throw refusal(response.message);
    return response.payload;
  }

  async channels(signal: AbortSignal): Promise<string[]> {
    const request = { channelId: '', chaincodeName: 'cscc', args: ['GetChannels'] };
    const { channels } = ChannelQueryResponse.decode(await this.ask(request, signal));
    return channels.map(({ channelId }) => channelId);
  }
}

/** The console's connections, and which of them reads each channel. */
export class Peers {
  readonly main: PeerLink;
  readonly invokers: ReadonlyMap<string, PeerLink>;
  readonly #named: readonly string[] | undefined;
  #readers = new Map<string, PeerLink>();

  constructor({ access, invokers, channels }: ConsoleOptions) {
    this.main = new PeerLink(access);
    this.invokers = new Map([...(invokers ?? [])].map(([id, it]) => [id, new PeerLink(it)]));
    this.#named = channels;
  }

  /** Asks afresh, since a peer may join a channel at any time. */
  async channels(signal: AbortSignal): Promise<ReadonlyMap<string, PeerLink>> {
    const named = this.#named;
    const mustAsk = !named || this.invokers.size > 0;
    const joined = mustAsk ? await this.#joined(signal) : new Map<string, PeerLink>();
    this.#readers = new Map(named?.map((name) => [name, joined.get(name) ?? this.main]) ?? joined);
    return this.#readers;
  }

  async readerOf(channel: string, signal: AbortSignal): Promise<PeerLink> {
    const link = this.#readers.get(channel) ?? (await this.channels(signal)).get(channel);
    if (link) return link;
    throw new HttpError(404, `there is no channel ${JSON.stringify(channel)} here`);
  }

  close(): void {
    for (const { client } of this.#all()) client.close();
  }

  async #joined(signal: AbortSignal): Promise<Map<string, PeerLink>> {
    const joined = new Map<string, PeerLink>();
    for (const link of this.#all())
      for (const name of (await link.channels(signal)).sort())
        if (!joined.has(name)) joined.set(name, link);
    return joined;
  }

  #all(): PeerLink[] {
    return [this.main, ...this.invokers.values()];
  }
}
