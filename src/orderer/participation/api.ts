import { openEnvelopeOfType } from '../../channel/config.js';
import { ConfigError } from '../../channel/errors.js';
import { validateChannelId } from '../../channel/names.js';
import { Rejection } from '../../deliver/rejection.js';
import { ClosedError, NotFoundError, RefusedError } from '../../ledger/errors.js';
import {
  HttpError,
  type HttpRequest,
  type HttpResponse,
  jsonResponse,
} from '../../runtime/http.js';
import { openEnvelope } from '../../wire/envelope.js';
import { DecodeError, messageOf } from '../../wire/errors.js';
import { Block, Envelope, HeaderType } from '../../wire/pb/common.js';
import { ConfigUpdate, ConfigUpdateEnvelope } from '../../wire/pb/config.js';
import type { ChannelLedger } from '../channel-ledger.js';
import { type Channels, ChannelStateError } from '../channels.js';
import type { ChannelInfo } from '../participant.js';
import { openJoinBlock } from './join-block.js';
import { readUpload } from './upload.js';

const BASE = '/participation/v1/';
const CHANNELS = `${BASE}channels`;
const RESOURCE = /^\/participation\/v1\/channels(?:\/([^/]+)(?:\/blocks\/([^/]+))?)?$/;
const ACCEPTS_JSON = /application\/json|application\/\*|\*\/\*/;
const BLOCK_ID = /^(newest|oldest|config|[+-]?\d{1,19})$/;
const UNCACHED = { 'Cache-Control': 'no-store' };
const BAD_INPUT = [ConfigError, DecodeError, RefusedError, Rejection];
const NOT_FETCHABLE = [ChannelStateError, NotFoundError, ClosedError, Rejection];
const OBSTACLE_STATUSES = {
  following: 403,
  occupied: 403,
  absent: 404,
  exists: 405,
  overseen: 405,
  removing: 409,
};

/** What one resource does, by HTTP method. */
type Methods = Readonly<Record<string, () => HttpResponse | Promise<HttpResponse>>>;

export interface ParticipationOptions {
  readonly enabled: boolean;
  readonly maxBodyBytes: number;
}

/** The REST API that `osnadmin` calls. */
export class ParticipationApi {
  readonly #channels: Channels;
  readonly #options: ParticipationOptions;

  constructor(channels: Channels, options: ParticipationOptions) {
    this.#channels = channels;
    this.#options = options;
  }

  async handle(request: HttpRequest): Promise<HttpResponse> {
    const { method, path, headers } = request;
    if (!request.trusted) throw new HttpError(401, 'a trusted client certificate is required');
    if (!this.#options.enabled) throw new HttpError(503, 'channel participation API is disabled');
    if (path === BASE && method === 'GET') return { status: 302, headers: { Location: CHANNELS } };
    const methods = this.#methodsOf(request);
    const action = Object.hasOwn(methods, method) ? methods[method] : undefined;
    if (!action) return notAllowed(`invalid request method: ${method}`, Object.keys(methods));
    if (headers.accept && !ACCEPTS_JSON.test(headers.accept)) {
      throw new HttpError(406, 'response Content-Type is application/json only');
    }
    return action();
  }

  #methodsOf(request: HttpRequest): Methods {
    const match = RESOURCE.exec(request.path);
    if (!match) throw new HttpError(404, `page not found: the API is at ${CHANNELS}`);
    const [, channelId, blockId] = match;
    if (channelId === undefined) {
      return {
        GET: () => this.#list(),
        POST: () => this.#join(request),
        PUT: () => this.#update(request),
      };
    }
    if (blockId !== undefined) return { GET: () => this.#fetch(legal(channelId), blockId) };
    return {
      GET: () => this.#show(legal(channelId)),
      DELETE: () => this.#remove(legal(channelId)),
    };
  }

  #list(): HttpResponse {
    const listed = this.#channels.ids().map((name) => ({ name, url: urlOf(name) }));
    const systemChannel =
      listed.find(({ name }) => name === this.#channels.systemChannelId) ?? null;
    const others = listed.filter((channel) => channel !== systemChannel);
    const channels = others.length > 0 ? others : null;
    return jsonResponse(200, { systemChannel, channels }, UNCACHED);
  }

  #show(channelId: string): HttpResponse {
    const info = this.#channels.info(channelId);
    if (!info) throw new HttpError(404, 'channel does not exist');
    return jsonResponse(200, describe(channelId, info), UNCACHED);
  }

  async #join(request: HttpRequest): Promise<HttpResponse> {
    const bytes = await readUpload(request, 'config-block', this.#options.maxBodyBytes);
    const block = step('cannot unmarshal file part config-block into a block', () =>
      Block.decode(bytes),
    );
    const joinBlock = step('invalid join block', () => openJoinBlock(block));
    try {
      return created(joinBlock.config.channelId, await this.#channels.join(joinBlock));
    } catch (error) {
      return refusal('cannot join', error);
    }
  }

  async #update(request: HttpRequest): Promise<HttpResponse> {
    const field = 'config-update-envelope';
    const bytes = await readUpload(request, field, this.#options.maxBodyBytes);
    const envelope = step(`cannot unmarshal file part ${field} into an envelope`, () =>
      Envelope.decode(bytes),
    );
    const channelId = step('invalid config update envelope', () => updatedChannel(envelope));
    try {
      const { ledger, rules, chain } = this.#channels.require(channelId);
      const update = openEnvelope(envelope);
      await rules.screening.update(update);
      await chain.configure(rules.checkUpdate(update), ledger.config.sequence);
      return created(channelId, { ...chain.report(), height: ledger.blocks.height });
    } catch (error) {
      if (!(error instanceof ChannelStateError)) {
        throw failure(`cannot update: failed update config of channel ${channelId}`, error);
      }
      if (error.obstacle !== 'absent') throw failure('cannot update', error);
      return notAllowed(`cannot update: ${error.message}`, ['GET', 'POST']);
    }
  }

  async #remove(channelId: string): Promise<HttpResponse> {
    try {
      await this.#channels.remove(channelId);
      return { status: 204 };
    } catch (error) {
      return refusal('cannot remove', error);
    }
  }

  async #fetch(channelId: string, blockId: string): Promise<HttpResponse> {
    if (!BLOCK_ID.test(blockId)) {
      const problem = `'${blockId}' not equal <newest|oldest|config|(number)>`;
      throw new HttpError(400, `invalid block ID: ${problem}`);
    }
    try {
      const { ledger } = this.#channels.require(channelId);
      const body = Block.encode(await ledger.blocks.getBlock(blockNumber(ledger, blockId)));
      return {
        status: 200,
        headers: { ...UNCACHED, 'Content-Type': 'application/octet-stream' },
        body,
      };
    } catch (error) {
      const isMissing = NOT_FETCHABLE.some((kind) => error instanceof kind);
      throw isMissing ? new HttpError(404, messageOf(error)) : error;
    }
  }
}

function blockNumber(ledger: ChannelLedger, blockId: string): bigint {
  if (blockId === 'oldest') return 0n;
  if (blockId === 'newest') return ledger.blocks.height - 1n;
  return blockId === 'config' ? ledger.configBlockNumber : BigInt(blockId);
}

function updatedChannel(envelope: Envelope): string {
  const { channelId, data } = openEnvelopeOfType(envelope, HeaderType.CONFIG_UPDATE);
  if (channelId === '') throw new ConfigError('empty channel id');
  return ConfigUpdate.decode(ConfigUpdateEnvelope.decode(data).configUpdate).channelId;
}

function legal(channelId: string): string {
  step('invalid channel ID', () => validateChannelId(channelId));
  return channelId;
}

function urlOf(channelId: string): string {
  return `${CHANNELS}/${channelId}`;
}

function describe(name: string, info: ChannelInfo): object {
  const { consensusRelation, status, height, reason } = info;
  return { name, url: urlOf(name), consensusRelation, status, height: Number(height), reason };
}

function created(channelId: string, info: ChannelInfo): HttpResponse {
  return jsonResponse(201, describe(channelId, info), { Location: urlOf(channelId) });
}

function notAllowed(error: string, allowed: readonly string[]): HttpResponse {
  return jsonResponse(405, { error }, { Allow: allowed.join(', ') });
}

/** As `failure`, but where the method is at fault, the answer lists those that are not. */
function refusal(name: string, error: unknown): HttpResponse {
  const obstacle = error instanceof ChannelStateError ? error.obstacle : undefined;
  if (obstacle !== 'exists' && obstacle !== 'overseen') throw failure(name, error);
  const allowed = obstacle === 'exists' ? ['GET', 'DELETE'] : ['GET'];
  return notAllowed(`${name}: ${messageOf(error)}`, allowed);
}

function step<T>(name: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw failure(name, error);
  }
}

/** Names the step that failed. What is not the client's fault is left to be logged and answer 500. */
function failure(name: string, error: unknown): Error {
  const message = `${name}: ${messageOf(error)}`;
  if (error instanceof ChannelStateError) {
    return new HttpError(OBSTACLE_STATUSES[error.obstacle], message);
  }
  if (BAD_INPUT.some((kind) => error instanceof kind)) return new HttpError(400, message);
  return new Error(message, { cause: error });
}
