import { LRUCache } from 'lru-cache';
import type { ChannelConfig } from '../../channel/config.js';
import type { StateReader } from '../../ledger/state/reader.js';
import { missingPolicy, type Policy, PolicyError, refusingPolicy } from '../../policy/policy.js';
import { compileSignaturePolicy } from '../../policy/signature-policy.js';
import { ownCopy } from '../../wire/bytes.js';
import { DecodeError } from '../../wire/errors.js';
import { Envelope } from '../../wire/pb/common.js';
import { ApplicationPolicy } from '../../wire/pb/peer.js';
import {
  collectionValidation,
  DEFAULT_VALIDATION_PLUGIN,
  namespaceValidation,
  type Refusal,
} from '../lifecycle/validation-info.js';

export const MAX_CACHED_DEFINITIONS = 1000;
const MAX_CACHED_KEY_POLICY_BYTES = 4 * 1024 * 1024;

export interface CollectionRule {
  /** Without one, the chaincode's policy applies. */
  readonly policy: Policy | undefined;
}

/** Where the policies that guard a namespace, a collection and a key are found. */
export interface PolicySource {
  forNamespace(namespace: string): Promise<Policy | Refusal>;
  forCollection(namespace: string, collection: string): Promise<CollectionRule | Refusal>;
  /** Takes the encoded `SignaturePolicyEnvelope` from a key's metadata, which must not be empty. */
  forKey(encoded: Buffer): Policy;
}

/**
 * The compiled endorsement policies of a channel. It holds for one configuration and one set of
 * chaincode definitions: make a new one when either changes.
 */
export class Rulebook implements PolicySource {
  private readonly namespaces = new LRUCache<string, Policy>({ max: MAX_CACHED_DEFINITIONS });
  private readonly collections = new LRUCache<string, CollectionRule>({
    max: MAX_CACHED_DEFINITIONS,
  });
  // An Envelope's payload is field 1 too, so this makes an ApplicationPolicy without decoding.
  readonly forKey = cachingPolicies((payload) => this.compile(Envelope.encode({ payload })));

  constructor(
    private readonly state: StateReader,
    private readonly config: ChannelConfig,
  ) {}

  async forNamespace(namespace: string): Promise<Policy | Refusal> {
    const cached = this.namespaces.get(namespace);
    if (cached) return cached;
    const found = await namespaceValidation(this.state, this.config, namespace);
    if ('refusal' in found) return found;
    requireDefaultPlugin(namespace, found.plugin);
    const policy = this.compile(found.policy);
    this.namespaces.set(namespace, policy);
    return policy;
  }

  async forCollection(namespace: string, collection: string): Promise<CollectionRule | Refusal> {
    const id = JSON.stringify([namespace, collection]);
    const cached = this.collections.get(id);
    if (cached) return cached;
    const found = await collectionValidation(this.state, this.config, namespace, collection);
    if ('refusal' in found) return found;
    const rule = { policy: found.policy.length > 0 ? this.compile(found.policy) : undefined };
    this.collections.set(id, rule);
    return rule;
  }

  /** Nobody satisfies a malformed policy. */
  private compile(encoded: Buffer): Policy {
    try {
      const { signaturePolicy, channelConfigPolicyReference: path } = ApplicationPolicy.decode(
        ownCopy(encoded),
      );
      if (signaturePolicy) return compileSignaturePolicy(signaturePolicy);
      if (path !== undefined) return this.config.policy(path) ?? missingPolicy(path);
      return refusingPolicy('the policy is empty');
    } catch (error) {
      if (!(error instanceof DecodeError || error instanceof PolicyError)) throw error;
      return refusingPolicy(`the policy is malformed: ${error.message}`);
    }
  }
}

/** Remembers what `compile` makes of encoded policies, which must not be empty. */
export function cachingPolicies(compile: (encoded: Buffer) => Policy): (encoded: Buffer) => Policy {
  const policies = new LRUCache<string, Policy>({
    maxSize: MAX_CACHED_KEY_POLICY_BYTES,
    sizeCalculation: (_, encoded): number => encoded.length,
  });
  return (encoded) => {
    const id = encoded.toString('latin1');
    const policy = policies.get(id) ?? compile(encoded);
    policies.set(id, policy);
    return policy;
  };
}

/** Another plugin is a fault, not a verdict. */
export function requireDefaultPlugin(namespace: string, plugin: string): void {
  if (plugin === DEFAULT_VALIDATION_PLUGIN) return;
  throw new Error(
    `chaincode ${namespace} is validated by the plugin '${plugin}'. ledgerd cannot load ` +
      'Go plugins, so it cannot reach the same verdicts: serve this channel with a Fabric peer',
  );
}
