import type { CommittedState, KeyMetadata } from '../../ledger/state/reader.js';
import type { Policy } from '../../policy/policy.js';
import { MetaDataKeys, TxValidationCode as Code } from '../../wire/pb/peer.js';
import type { NamespaceReadWriteSet } from '../../wire/rwset.js';
import type { Endorsers } from './authenticate.js';
import type { Action } from './open.js';
import type { PolicySource } from './rulebook.js';
import { unmetPolicy } from './unmet-policy.js';
import { Invalid } from './verdict.js';

const KEY_POLICY_ENTRY = MetaDataKeys[MetaDataKeys.VALIDATION_PARAMETER];

/** A key that a transaction changes: a public one, or the hash of a private one. */
export interface ChangedKey {
  readonly collection: string;
  readonly key: string | Buffer;
  readonly changesMetadata: boolean;
}

/** A policy that the endorsers must satisfy, and what it guards. */
type Requirements = Map<Policy, string>;

/** Applies chaincode, collection and key-level policies to the transactions of one block, in order. */
export class EndorsementJudge {
  /**
   * Keys whose metadata an earlier transaction of the block may change. Whether it does is not
   * known until its reads are checked, so no later transaction can be judged by either policy.
   */
  private readonly unsettledKeys = new Set<string>();

  constructor(
    private readonly state: CommittedState,
    private readonly rulebook: PolicySource,
  ) {}

  async judge({ chaincode, rwset }: Action, endorsers: Endorsers): Promise<Invalid | undefined> {
    const changes = new Map<string, ChangedKey[]>([[chaincode.name, []]]);
    for (const set of rwset) {
      const keys = changedKeys(set);
      if (keys.length > 0) changes.set(set.namespace, keys);
    }
    // Each namespace that passes unsettles its keys, even if another one fails the transaction.
    let first: Invalid | undefined;
    for (const [namespace, keys] of changes) {
      const verdict = await this.judgeNamespace(namespace, keys, endorsers);
      first ??= verdict;
    }
    return first;
  }

  async judgeNamespace(
    namespace: string,
    keys: readonly ChangedKey[],
    endorsers: Endorsers,
  ): Promise<Invalid | undefined> {
    const chaincodePolicy = await this.rulebook.forNamespace(namespace);
    if ('refusal' in chaincodePolicy) {
      return new Invalid(Code.INVALID_CHAINCODE, chaincodePolicy.refusal);
    }
    const required: Requirements = new Map();
    for (const key of keys) {
      const own = await this.policyOf(namespace, key);
      if (own instanceof Invalid) return own;
      required.set(...(own ?? [chaincodePolicy, `chaincode ${namespace}`]));
    }
    if (keys.length === 0) required.set(chaincodePolicy, `chaincode ${namespace}`);
    const verdict = firstUnsatisfied(required, endorsers);
    if (verdict) return verdict;
    for (const key of keys) if (key.changesMetadata) this.unsettledKeys.add(keyId(namespace, key));
    return undefined;
  }

  /** The key's own policy, or else its collection's. Without either, the chaincode's applies. */
  private async policyOf(
    namespace: string,
    changed: ChangedKey,
  ): Promise<[Policy, string] | Invalid | undefined> {
    const { collection } = changed;
    if (this.unsettledKeys.size > 0 && this.unsettledKeys.has(keyId(namespace, changed))) {
      const key = describeKey(namespace, changed);
      return policyFailure(`an earlier transaction of this block sets the policy of ${key}`);
    }
    const isPublic = typeof changed.key === 'string';
    const rule = isPublic ? undefined : await this.rulebook.forCollection(namespace, collection);
    if (rule && 'refusal' in rule) return policyFailure(rule.refusal);
    const own = (await this.metadataOf(namespace, changed)).get(KEY_POLICY_ENTRY);
    if (own?.length) return [this.rulebook.forKey(own), describeKey(namespace, changed)];
    return rule?.policy && [rule.policy, `collection ${collection} of chaincode ${namespace}`];
  }

  private metadataOf(namespace: string, { collection, key }: ChangedKey): Promise<KeyMetadata> {
    return typeof key === 'string'
      ? this.state.getStateMetadata(namespace, key)
      : this.state.getPrivateDataMetadataByHash(namespace, collection, key);
  }
}

export function changedKeys({ rwset, collections }: NamespaceReadWriteSet): ChangedKey[] {
  const keys: ChangedKey[] = [];
  const add = (collection: string, key: string | Buffer, changesMetadata: boolean): void => {
    keys.push({ collection, key, changesMetadata });
  };
  for (const { key } of rwset.writes) add('', key, false);
  for (const { key } of rwset.metadataWrites) add('', key, true);
  for (const { name, hashed } of collections) {
    for (const { keyHash } of hashed.hashedWrites) add(name, keyHash, false);
    for (const { keyHash } of hashed.metadataWrites) add(name, keyHash, true);
  }
  return keys;
}

function firstUnsatisfied(required: Requirements, endorsers: Endorsers): Invalid | undefined {
  for (const [policy, subject] of required) {
    const verdict = policy.evaluate(endorsers.identities);
    if (!verdict.satisfied) return unmetPolicy(subject, policy, verdict, endorsers);
  }
  return undefined;
}

function policyFailure(reason: string): Invalid {
  return new Invalid(Code.ENDORSEMENT_POLICY_FAILURE, reason);
}

function keyId(namespace: string, { collection, key }: ChangedKey): string {
  return JSON.stringify([
    namespace,
    collection,
    typeof key === 'string' ? key : [key.toString('hex')],
  ]);
}

function describeKey(namespace: string, { collection, key }: ChangedKey): string {
  return typeof key === 'string'
    ? `key '${key}' of chaincode ${namespace}`
    : `a key in collection ${collection} of chaincode ${namespace}`;
}
