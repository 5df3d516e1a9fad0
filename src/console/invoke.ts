import { CallFailure, type Caller, evaluate, transact } from '../admin/bench/calls.js';
import { HttpError, type HttpRequest } from '../runtime/http.js';
import { EMPTY } from '../wire/bytes.js';
import { Payload } from '../wire/pb/common.js';
import { buildProposal, type OpenedProposal } from '../wire/proposal.js';
import { openChaincodeAction } from '../wire/transaction.js';
import type { InvokeRequest, InvokeResult } from './api.js';
import type { Chain } from './chain.js';
import { CALL_TIMEOUT_MS, type PeerLink, type Peers } from './peers.js';
import { codeName } from './views/entry.js';
import { bytesOf, mspIdOf } from './views/values.js';

const MAX_BODY_BYTES = 2 ** 20;
const UNANSWERED = ['UNAVAILABLE', 'DEADLINE_EXCEEDED', 'CANCELLED'];

const isText = (value: unknown): value is string => typeof value === 'string';
const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const FIELDS: Record<keyof InvokeRequest, [string, (value: unknown) => boolean]> = {
  mode: ['"submit" or "evaluate"', (it) => it === 'submit' || it === 'evaluate'],
  chaincode: ["a chaincode's name", (it) => isText(it) && it !== ''],
  function: ['a string', isText],
  args: ['a list of strings', (it) => Array.isArray(it) && it.every(isText)],
  transient: [
    'an object of strings',
    (it) => it === undefined || (isObject(it) && Object.values(it).every(isText)),
  ],
  mspId: ['a string', (it) => it === undefined || isText(it)],
};

/** Calls chaincode through a peer's Gateway, as an application would. */
export async function invoke(peers: Peers, chain: Chain, http: HttpRequest): Promise<InvokeResult> {
  if (peers.invokers.size === 0)
    throw new HttpError(403, 'the console invokes chaincode only on a network of "ledgerd dev"');
  const request = await readRequest(http);
  const { client, access } = invokerOf(peers, chain, request.mspId);
  const { signer } = access;
  const transient = Object.entries(request.transient ?? {});
  const call = {
    channelId: chain.id,
    chaincodeName: request.chaincode,
    args: [request.function, ...request.args],
    transient: new Map(transient.map(([name, value]) => [name, Buffer.from(value)])),
  };
  const proposal = buildProposal(call, signer);
  const caller = { client, signer, timeoutMs: CALL_TIMEOUT_MS, signal: chain.signal };
  try {
    if (request.mode === 'submit') return await submit(caller, proposal);
    return { result: bytesOf(await evaluate(caller, proposal)) };
  } catch (error) {
    throw error instanceof CallFailure ? failureOf(error, proposal) : error;
  }
}

async function submit(caller: Caller, proposal: OpenedProposal): Promise<InvokeResult> {
  const { code, blockNumber, payload } = await transact(caller, proposal);
  return {
    result: bytesOf(openChaincodeAction(Payload.decode(payload).data).response?.payload ?? EMPTY),
    commit: { id: proposal.channelHeader.txId, block: Number(blockNumber), code: codeName(code) },
  };
}

function failureOf({ step, code, message }: CallFailure, proposal: OpenedProposal): HttpError {
  if (!UNANSWERED.includes(code)) return new HttpError(422, message);
  if (step === 'evaluate' || step === 'endorse') return new HttpError(502, message);
  const { txId } = proposal.channelHeader;
  return new HttpError(502, `${message}. Transaction ${txId} may still commit`);
}

/** By default the organisation that reads the channel, which is sure to be a member of it. */
function invokerOf({ invokers }: Peers, chain: Chain, mspId: string | undefined): PeerLink {
  const link = invokers.get(mspId ?? mspIdOf(chain.link.access.signer.serialized));
  if (link) return link;
  throw new HttpError(400, `"mspId" must be one of ${[...invokers.keys()].join(', ')}`);
}

async function readRequest(http: HttpRequest): Promise<InvokeRequest> {
  if (!/^application\/json\s*(;|$)/i.test(http.headers['content-type'] ?? ''))
    throw new HttpError(415, 'send the request as application/json');
  const body = parsed(await http.body(MAX_BODY_BYTES));
  if (!isObject(body)) throw new HttpError(400, 'the request must be a JSON object');
  for (const [name, [kind, isRight]] of Object.entries(FIELDS))
    if (!isRight(body[name])) throw new HttpError(400, `"${name}" must be ${kind}`);
  return body as unknown as InvokeRequest;
}

function parsed(body: Buffer): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    // The parser's own message would quote the body, which may hold transient data.
    throw new HttpError(400, 'the request is not valid JSON');
  }
}
