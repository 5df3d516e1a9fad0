import { parsePolicy } from '../../../policy/language.js';
import type { Init } from '../../../wire/codec.js';
import { messageOf } from '../../../wire/errors.js';
import { type ChaincodeSpec, ChaincodeSpecType } from '../../../wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../../wire/pb/policies.js';

const TYPES: ReadonlyMap<string, ChaincodeSpecType> = new Map([
  ['GOLANG', ChaincodeSpecType.GOLANG],
  ['NODE', ChaincodeSpecType.NODE],
  ['JAVA', ChaincodeSpecType.JAVA],
  ['CAR', ChaincodeSpecType.CAR],
]);

/** What the 1.x lifecycle knows a chaincode by. */
export interface ChaincodeRelease {
  readonly name: string;
  readonly version: string;
  /** `golang`, `node` or `java`. */
  readonly language: string;
  readonly path?: string;
  /** For `Init`. */
  readonly args?: readonly string[];
}

export function specOf(release: ChaincodeRelease): Init<ChaincodeSpec> {
  const { name, version, path, args = [] } = release;
  const language = release.language.toUpperCase();
  const type = TYPES.get(language);
  // A peer would endorse a deploy of no known type, and every peer then find it invalid.
  if (type === undefined) {
    throw new Error(`unknown chaincodeType: ${language}. Use node, java or golang`);
  }
  return {
    type,
    chaincodeId: { path, name, version },
    input: { args: args.map((arg) => Buffer.from(arg)) },
  };
}

/** The 1.x lifecycle has signature policies only, and does not wrap them. */
export function encodePolicy(text: string): Buffer {
  try {
    return SignaturePolicyEnvelope.encode(parsePolicy(text));
  } catch (cause) {
    throw new Error(`invalid policy ${text}: ${messageOf(cause)}`, { cause });
  }
}
