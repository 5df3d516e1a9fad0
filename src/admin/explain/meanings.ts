import type { Outcome } from './explanation.js';

type CodeName = Outcome['code'];

const REBUILD = 'The client built it wrongly: make the transaction with an official SDK.';

/** What each code means by itself, and what to do about it. */
const CODES: Readonly<Record<CodeName, readonly [meaning: string, advice?: string]>> = {
  VALID: ['its writes were applied'],
  NIL_ENVELOPE: ['its envelope is empty', REBUILD],
  BAD_PAYLOAD: ['its payload does not decode', REBUILD],
  BAD_COMMON_HEADER: ['its header is incomplete, or has an unknown type or epoch', REBUILD],
  BAD_CREATOR_SIGNATURE: [
    'its creator is not a valid member of the channel, or did not sign it',
    "Check that the client's key belongs to its certificate, and that the certificate is not revoked.",
  ],
  INVALID_ENDORSER_TRANSACTION: ['it does not hold one action, endorsed for its proposal', REBUILD],
  INVALID_CONFIG_TRANSACTION: ['its configuration is missing or cannot be applied'],
  UNSUPPORTED_TX_PAYLOAD: ['peers do not commit its kind of payload', REBUILD],
  BAD_PROPOSAL_TXID: ['its ID is not the hash of its nonce and creator', REBUILD],
  DUPLICATE_TXID: [
    'an earlier transaction has its ID',
    'It was submitted more than once. To run it again, make a new proposal, which has a new ID.',
  ],
  ENDORSEMENT_POLICY_FAILURE: [
    'its endorsements do not satisfy the policy of its chaincode, or of a collection or key that it writes',
    'Make a new proposal, and have it endorsed by peers of the organisations that the policy needs.',
  ],
  MVCC_READ_CONFLICT: [
    'a key that it read was changed before it was committed',
    'Run it again from a new proposal. If this happens often, spread the writes over more keys.',
  ],
  PHANTOM_READ_CONFLICT: [
    'a range that it read was changed before it was committed',
    'Run it again from a new proposal. If this happens often, read a narrower range.',
  ],
  UNKNOWN_TX_TYPE: ['its type is unknown', REBUILD],
  TARGET_CHAIN_NOT_FOUND: ['it names another channel', REBUILD],
  MARSHAL_TX_ERROR: ['the peer could not encode it'],
  NIL_TXACTION: ['it has no readable chaincode action', REBUILD],
  EXPIRED_CHAINCODE: [
    'its chaincode was upgraded after it was endorsed',
    'Run it again from a new proposal.',
  ],
  CHAINCODE_VERSION_CONFLICT: [
    'its chaincode was upgraded in the same block',
    'Run it again from a new proposal.',
  ],
  BAD_HEADER_EXTENSION: ["its header's extension does not decode", REBUILD],
  BAD_CHANNEL_HEADER: ['its channel header is malformed', REBUILD],
  BAD_RESPONSE_PAYLOAD: ["its endorsers' response does not decode", REBUILD],
  BAD_RWSET: ['its read-write set does not decode', REBUILD],
  ILLEGAL_WRITESET: ['it writes where it may not, or lists a namespace twice'],
  INVALID_WRITESET: [
    'it writes a key or a value that the state database cannot store',
    'Change what the chaincode writes.',
  ],
  INVALID_CHAINCODE: [
    'a chaincode that it calls or writes is not defined, or is misnamed',
    "Check the chaincode's name, and that its definition is committed on this channel.",
  ],
  NOT_VALIDATED: ['the peer has not validated it'],
  INVALID_OTHER_REASON: [
    'it is malformed in a way that has no code of its own or, on a channel below V2_0, a chaincode that it calls or writes is not instantiated',
  ],
};

export function meaningOf(code: CodeName): string {
  return CODES[code][0];
}

export function adviceOn(code: CodeName): string | undefined {
  return CODES[code][1];
}
