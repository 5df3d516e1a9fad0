// Keeps out of a block whatever makes Fabric panic, hang, or pick a code at random: the table of
// differences in docs/validation.md.
import { WriteSet } from '../../src/ledger/commit/writes.js';
import { unlessMalformed } from '../../src/wire/errors.js';
import {
  ChannelHeader,
  Envelope,
  type Header,
  HeaderType,
  Payload,
} from '../../src/wire/pb/common.js';
import {
  ChaincodeAction,
  ChaincodeActionPayload,
  ProposalResponsePayload,
  Transaction,
} from '../../src/wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../src/wire/pb/policies.js';
import {
  decodeReadWriteSet,
  type NamespaceReadWriteSet,
  type ReadWriteSet,
} from '../../src/wire/rwset.js';

export interface Generated {
  readonly envelope: Buffer;
  /** How it was made, for the report of a disagreement. */
  readonly story: string;
  readonly rwset?: ReadWriteSet;
}

/** What is certain of the channel when the block is validated. */
export interface Ground {
  isDefined(namespace: string): boolean;
  collectionsOf(namespace: string): string[];
  /** Below V2_0, Fabric judges namespaces in order, and takes a garbled key policy as unmet. */
  readonly isBelowV2: boolean;
}

/** The one key that may get a garbled policy. Nothing writes it from V2_0 on. */
export const GARBLED_KEY = 'garbled';
/** Bits of a key's operations in a `WriteSet`. */
const [PUTS, DELETES] = [1, 8];

export class SafeBlock {
  readonly #body: Generated[] = [];
  /** Fabric hangs on a write that follows one of these. */
  readonly #unreadable: Generated[] = [];
  /** Keys whose policy is set by a transaction that Fabric may never judge by its policies. */
  readonly #undecided = new Set<string>();
  readonly #deleted = new Set<string>();
  readonly #lsccKeys = new Set<string>();

  constructor(private readonly ground: Ground) {}

  get transactions(): Generated[] {
    return [...this.#body, ...this.#unreadable];
  }

  /** Adds the transaction if it is safe. `isSound` promises that its policies will be judged. */
  offer(envelope: Buffer, story: string, isSound: boolean): void {
    const outer = unlessMalformed(() => Payload.decode(Envelope.decode(envelope).payload));
    if (outer && (!outer.header || namesNoChannel(outer.header))) return;
    const payload = outer && unlessMalformed(() => actionPayloadOf(outer));
    if (payload && !payload.action) return;
    const action = payload && unlessMalformed(() => actionOf(payload));
    if (!action) return void this.#unreadable.push({ envelope, story });

    const rwset = unlessMalformed(() => decodeReadWriteSet(action.results)) ?? [];
    const written = rwset.filter((set) => changesOf(set).length > 0);
    const judged = new Set([action.chaincodeId?.name, ...written.map((set) => set.namespace)]);
    const allDefined = [...judged].every((name) => this.ground.isDefined(name));
    const changes = written.flatMap(changesOf);
    if (judged.size > 1 && !allDefined && !this.ground.isBelowV2) return;
    if (rwset.some(hasUnusableSummary)) return;
    if (changes.some((it) => isFatal(it, this.ground) || this.#undecided.has(it.id))) return;
    if (this.#orphansCollections(rwset) || !this.#admitsWrites(rwset)) return;
    if (!isSound || judged.size > 1 || !allDefined) {
      for (const { id, entries } of changes) if (entries) this.#undecided.add(id);
    }
    this.#body.push({ envelope, story, rwset });
  }

  /** Fabric panics when a block writes a chaincode's collections and deletes its record. */
  #orphansCollections(rwset: ReadWriteSet): boolean {
    const writes = rwset.find(({ namespace }) => namespace === 'lscc')?.rwset.writes ?? [];
    for (const { key } of writes) this.#lsccKeys.add(key);
    return writes.some(({ key, isDelete }) => isDelete && this.#lsccKeys.has(`${key}~collection`));
  }

  /** Fabric panics when a change keeps the value of a key that the block has deleted. */
  #admitsWrites(rwset: ReadWriteSet): boolean {
    const deleted: string[] = [];
    let isSafe = true;
    new WriteSet(rwset).changes.forEach((space, key, { operations }) => {
      const id = JSON.stringify([space.id, key]);
      if (operations & DELETES) deleted.push(id);
      else if (!(operations & PUTS) && this.#deleted.has(id)) isSafe = false;
    });
    if (isSafe) for (const id of deleted) this.#deleted.add(id);
    return isSafe;
  }
}

function namesNoChannel({ channelHeader }: Header): boolean {
  const header = unlessMalformed(() => ChannelHeader.decode(channelHeader));
  return header?.channelId === '' && header.type !== HeaderType.MESSAGE;
}

function actionPayloadOf({ data }: Payload): ChaincodeActionPayload | undefined {
  const [first] = Transaction.decode(data).actions;
  return first && ChaincodeActionPayload.decode(first.payload);
}

function actionOf({ action }: ChaincodeActionPayload): ChaincodeAction {
  return ChaincodeAction.decode(
    ProposalResponsePayload.decode(action.proposalResponsePayload).extension,
  );
}

function changesOf({ namespace, rwset, collections }: NamespaceReadWriteSet) {
  const change = (collection: string | undefined, key: string, entries) => ({
    id: JSON.stringify([namespace, collection, key]),
    namespace,
    collection,
    key,
    entries,
  });
  return [
    ...[...rwset.writes, ...rwset.metadataWrites].map((it) =>
      change(undefined, it.key, it.entries),
    ),
    ...collections.flatMap(({ name, hashed }) =>
      [...hashed.hashedWrites, ...hashed.metadataWrites].map((it) =>
        change(name, it.keyHash.toString('hex'), it.entries),
      ),
    ),
  ];
}

function isFatal(
  { namespace, collection, key, entries = [] }: ReturnType<typeof changesOf>[number],
  ground: Ground,
): boolean {
  const isBrokenPolicy = ({ name, value }) =>
    name === 'VALIDATION_PARAMETER' &&
    !unlessMalformed(() => SignaturePolicyEnvelope.decode(value));
  return (
    (collection !== undefined && !ground.collectionsOf(namespace).includes(collection)) ||
    (entries.some(isBrokenPolicy) && !(ground.isBelowV2 && key === GARBLED_KEY))
  );
}

function hasUnusableSummary({ rwset }: NamespaceReadWriteSet): boolean {
  return rwset.rangeQueriesInfo.some(({ readsMerkleHashes }) => readsMerkleHashes?.maxDegree < 2);
}
