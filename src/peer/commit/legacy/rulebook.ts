import { LRUCache } from 'lru-cache';
import type { ChannelConfig } from '../../../channel/config.js';
import type { StateReader } from '../../../ledger/state/reader.js';
import { signedByAnyMember } from '../../../policy/language.js';
import { type Policy, PolicyError, refusingPolicy } from '../../../policy/policy.js';
import { compileSignaturePolicy, decodeSignaturePolicy } from '../../../policy/signature-policy.js';
import { ownCopy } from '../../../wire/bytes.js';
import { unlessMalformed } from '../../../wire/errors.js';
import { ChaincodeData } from '../../../wire/pb/peer.js';
import { applicationMspIds } from '../../lifecycle/collections.js';
import { LEGACY_NAMESPACE } from '../../lifecycle/legacy.js';
import { DEFAULT_VALIDATION_PLUGIN, type Refusal } from '../../lifecycle/validation-info.js';
import {
  cachingPolicies,
  type CollectionRule,
  MAX_CACHED_DEFINITIONS,
  type PolicySource,
} from '../rulebook.js';
import { SYSTEM_CHAINCODES } from './namespaces.js';

interface NamespaceRule {
  /** System chaincode has none. */
  readonly version?: string;
  readonly plugin: string;
  readonly policy: Policy;
}

/** The policies that `lscc` has recorded. It holds until they or the configuration change. */
export class LegacyRulebook implements PolicySource {
  readonly forKey = cachingPolicies(compilePolicy);
  private readonly rules = new LRUCache<string, NamespaceRule>({ max: MAX_CACHED_DEFINITIONS });
  private readonly systemRule: NamespaceRule;

  constructor(
    private readonly state: StateReader,
    config: ChannelConfig,
  ) {
    const policy = compileSignaturePolicy(signedByAnyMember(applicationMspIds(config)));
    this.systemRule = { plugin: DEFAULT_VALIDATION_PLUGIN, policy };
  }

  async ruleOf(namespace: string): Promise<NamespaceRule | Refusal> {
    if (SYSTEM_CHAINCODES.has(namespace)) return this.systemRule;
    const rule = this.rules.get(namespace) ?? (await this.read(namespace));
    if (!('refusal' in rule)) this.rules.set(namespace, rule);
    return rule;
  }

  async forNamespace(namespace: string): Promise<Policy | Refusal> {
    const rule = await this.ruleOf(namespace);
    return 'refusal' in rule ? rule : rule.policy;
  }

  /** A collection's own endorsement policy means nothing before V2_0. */
  forCollection(): Promise<CollectionRule> {
    return Promise.resolve({ policy: undefined });
  }

  /** A record that does not decode is no fault: any client can name `assets~collection`. */
  private async read(name: string): Promise<NamespaceRule | Refusal> {
    const stored = await this.state.getState(LEGACY_NAMESPACE, name);
    if (!stored) return { refusal: `chaincode ${name} is not instantiated on this channel` };
    const record = unlessMalformed(() => ChaincodeData.decode(stored));
    if (!record?.vscc || record.policy.length === 0) {
      return { refusal: `lscc's record of ${name} lacks a validation plugin or a policy` };
    }
    return { version: record.version, plugin: record.vscc, policy: compilePolicy(record.policy) };
  }
}

/** Nobody satisfies a `SignaturePolicyEnvelope` that is malformed, or of a version other than 0. */
export function compilePolicy(encoded: Buffer): Policy {
  try {
    return decodeSignaturePolicy(ownCopy(encoded));
  } catch (error) {
    if (!(error instanceof PolicyError)) throw error;
    return refusingPolicy(`the policy is malformed: ${error.message}`);
  }
}
