import { isUtf8 } from 'node:buffer';
import type { Response } from '../../wire/pb/peer.js';
import type { ProposalRequest } from '../../wire/proposal.js';
import type { PeerAccess } from './connection.js';
import { askPeer } from './proposal.js';
import { type NetworkAccess, type Submitted, submitTransaction } from './transaction.js';

const ESCAPES: ReadonlyMap<string, string> = new Map([
  ['"', '\\"'],
  ['\\', '\\\\'],
  ['\n', '\\n'],
  ['\r', '\\r'],
  ['\t', '\\t'],
]);

/** Runs chaincode on one peer and returns its result. The ledger does not change. */
export function queryChaincode(access: PeerAccess, call: ProposalRequest): Promise<Buffer> {
  return askPeer(access, call, (response) => endorsementFailure('query', response));
}

export function invokeChaincode(access: NetworkAccess, call: ProposalRequest): Promise<Submitted> {
  return submitTransaction(access, call, (response) => endorsementFailure('invoke', response));
}

/** A response in protobuf's text format, such as `status:200 payload:"ok"`, which scripts parse. */
export function describeResponse({ status, message, payload }: Response): string {
  const fields = [`status:${status}`];
  if (message) fields.push(`message:${quote(Buffer.from(message))}`);
  if (payload.length > 0) fields.push(`payload:${quote(payload)}`);
  return fields.join(' ');
}

function endorsementFailure(verb: string, response: Response): string {
  return `endorsement failure during ${verb}. response: ${describeResponse(response)}`;
}

function quote(bytes: Buffer): string {
  const text = isUtf8(bytes)
    ? bytes.toString().replace(/["\\\p{Cc}]/gu, (character) => escape(character, 'utf8'))
    : bytes.toString('latin1').replace(/["\\]|[^ -~]/g, (character) => escape(character, 'latin1'));
  return `"${text}"`;
}

function escape(character: string, encoding: BufferEncoding): string {
  return (
    ESCAPES.get(character) ??
    Buffer.from(character, encoding).toString('hex').replace(/../g, '\\x$&')
  );
}
