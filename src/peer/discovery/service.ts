import { setImmediate } from 'node:timers/promises';
import type { SignatureVerifier } from '../../crypto/verifier.js';
import type { CallContext } from '../../runtime/grpc/call.js';
import type { GrpcServer } from '../../runtime/grpc/server.js';
import { StatusError } from '../../runtime/grpc/status.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { Repeats } from '../../runtime/logging/repeats.js';
import { messageOf, unlessMalformed } from '../../wire/errors.js';
import {
  DiscoveryService,
  type Query,
  type QueryResult,
  Request,
  type Response,
  type SignedRequest,
} from '../../wire/pb/discovery.js';
import type { SignedData } from '../../wire/signing.js';
import { unavailableIfBusy } from '../access.js';
import type { Channels, PeerChannel } from '../channel.js';
import type { MembersOf } from '../gossip/channel/members.js';
import type { Mesh } from '../gossip/mesh.js';
import type { PeerNode } from '../node.js';
import { DiscoveryAccess, type Guard } from './access.js';
import { Layouts } from './layouts.js';
import { answerLocal, answerOnChannel, failure } from './queries.js';

const MAX_REQUEST_BYTES = 1024 * 1024;
/** For each request. A query for endorsers counts once for each of its interests. */
const MAX_QUERIES = 100;
const QUIET_MS = 10_000;
/** A reason may quote the request. */
const MAX_LOGGED_REASON_CHARACTERS = 4000;
/** A stranger must not learn more, not even that a channel exists. */
const ACCESS_DENIED = 'access denied';

export interface DiscoverySources {
  readonly channels: Pick<Channels, 'get'>;
  readonly mesh: Pick<Mesh, 'self' | 'members'>;
  readonly membersOf: MembersOf;
}

/** Adds the Discovery service to a server, unless the settings turn it off. */
export function serveDiscovery(
  server: GrpcServer,
  node: Pick<PeerNode, 'settings' | 'msp' | 'logging' | 'verifier'>,
  sources: DiscoverySources,
): void {
  const { discovery } = node.settings.peer;
  if (!discovery.enabled) return;
  const access = new DiscoveryAccess(node.msp, discovery);
  const service = new Discovery(sources, access, node.verifier, node.logging.logger('discovery'));
  server.unary(DiscoveryService.discover, (request, call) => service.discover(request, call));
}

class Discovery {
  readonly #layouts = new Layouts('client');
  readonly #repeats = new Repeats(QUIET_MS);

  constructor(
    private readonly sources: DiscoverySources,
    private readonly access: DiscoveryAccess,
    private readonly verifier: SignatureVerifier,
    private readonly logger: Logger,
  ) {}

  async discover({ payload, signature }: SignedRequest, call: CallContext): Promise<Response> {
    const { authentication, queries } = openRequest(payload);
    if (!authentication) throw new Error(`${ACCESS_DENIED}, no authentication info in request`);
    const identity = authentication.clientIdentity;
    if (identity.length === 0) throw new Error(`${ACCESS_DENIED}, client identity wasn't supplied`);
    // The TLS hash goes unchecked, as on Fabric's peers. Fabric's `discover` sends that of its PEM
    // file, which cannot be worked out from the connection.
    const signed = { identity, data: payload, signature };
    const guard = this.access.guard(signed);
    const results: QueryResult[] = [];
    for (const query of queries) {
      // A search takes a while, and commits must not wait for a whole row of them.
      if (results.length > 0) await setImmediate();
      call.signal.throwIfAborted();
      results.push(await this.#answer(query, signed, guard, call));
    }
    return { results };
  }

  async #answer(
    query: Query,
    signed: SignedData,
    guard: Guard,
    call: CallContext,
  ): Promise<QueryResult> {
    if (query.channel === '') {
      const refusal = guard(undefined);
      if (refusal === undefined) return answerLocal(query, this.sources.mesh);
      return this.#deny(query, call, `${refusal} (see peer.discovery.orgMembersAllowedAccess)`);
    }
    let channel: PeerChannel | undefined;
    try {
      channel = this.sources.channels.get(query.channel);
    } catch (error) {
      if (!(error instanceof StatusError)) throw error;
      return this.#deny(query, call, messageOf(error));
    }
    const members = channel && this.sources.membersOf(channel.id);
    if (!channel || !members) return this.#deny(query, call, 'this peer has not joined it');
    const { config } = channel;
    const proving = config.msps.proveAhead([signed], this.verifier);
    if (proving) await proving.catch(unavailableIfBusy);
    const refusal = guard(config);
    if (refusal !== undefined) return this.#deny(query, call, refusal);
    return answerOnChannel(query, channel, members, this.#layouts, call.signal);
  }

  #deny({ channel }: Query, { remoteAddress }: CallContext, reason: string): QueryResult {
    if (this.#repeats.isNews(remoteAddress)) {
      const fields = { channel: channel.slice(0, 250), remoteAddress };
      const cause = reason.slice(0, MAX_LOGGED_REASON_CHARACTERS);
      this.logger.warn(`Denied a discovery query: ${cause}`, fields);
    }
    return failure(ACCESS_DENIED);
  }
}

function openRequest(payload: Buffer): Request {
  if (payload.length > MAX_REQUEST_BYTES) {
    throw new Error(`the request has over ${MAX_REQUEST_BYTES} bytes: split it`);
  }
  const request = unlessMalformed(() => Request.decodeRequest(payload));
  if (!request) throw new Error('failed parsing request: the payload is not a discovery.Request');
  const count = request.queries.reduce((sum, it) => sum + (it.ccQuery?.interests.length || 1), 0);
  if (count <= MAX_QUERIES) return request;
  throw new Error(`the request has over ${MAX_QUERIES} queries and interests: split it`);
}
