import type { MspManager } from '../msp/manager.js';
import { PolicyManager } from '../policy/manager.js';
import { evaluateSigned, missingPolicy, type Policy, type Verdict } from '../policy/policy.js';
import { openEnvelope } from '../wire/envelope.js';
import { Envelope, HeaderType, type Block } from '../wire/pb/common.js';
import { ConfigEnvelope, type Config, type ConfigGroup } from '../wire/pb/config.js';
import type { SignedData } from '../wire/signing.js';
import type { ApplicationConfig } from './application.js';
import { requireKnownCapabilities, type ChannelCapabilities } from './capabilities.js';
import type { ConsortiumConfig } from './consortiums.js';
import { ConfigError, UnsupportedConfigError, within } from './errors.js';
import { validateChannelId } from './names.js';
import type { OrdererConfig } from './orderer.js';
import { tlsRootsOf } from './organizations.js';
import { readSections } from './sections.js';
import { validateNames } from './tree.js';

export interface OrdererEndpoint {
  /** `host:port`. */
  readonly address: string;
  /** The PEM certificates of the CAs that may vouch for it. */
  readonly tlsRoots: readonly Buffer[];
}

/**
 * One checked, immutable version of a channel's configuration. Its identity and policy caches live
 * and die with it, but for those of an Idemix MSP that the next version leaves as it is. Whether a role can serve the channel is a separate question: see
 * `requirePeerSupport` and `requireOrdererSupport`.
 */
export class ChannelConfig {
  readonly sequence: bigint;
  readonly root: ConfigGroup;
  readonly msps: MspManager;
  readonly capabilities: ChannelCapabilities;
  readonly orderer: OrdererConfig | undefined;
  readonly application: ApplicationConfig | undefined;
  /** By name. Only a system channel has them. */
  readonly consortiums: ReadonlyMap<string, ConsortiumConfig> | undefined;
  /** The organisations' own endpoints if any has some, else the channel's global addresses. */
  readonly ordererEndpoints: readonly OrdererEndpoint[];
  /** The PEM certificates of the root and intermediate TLS CAs of every member. */
  readonly tlsRoots: readonly Buffer[];
  private readonly policies: PolicyManager;

  /** Throws `ConfigError`. `previous` hands on each Idemix MSP that has not changed at all. */
  constructor(
    readonly channelId: string,
    readonly proto: Config,
    previous?: ChannelConfig,
  ) {
    const root = proto.channelGroup;
    if (root === undefined) throw new ConfigError('config must contain a channel group');
    within('bad channel ID', () => {
      validateChannelId(channelId);
    });
    validateNames(root);
    const sections = within('initializing channelconfig failed', () =>
      readSections(root, previous?.msps),
    );
    this.sequence = proto.sequence;
    this.root = root;
    this.msps = sections.msps;
    this.capabilities = sections.capabilities;
    this.orderer = sections.orderer;
    this.application = sections.application;
    this.consortiums = sections.consortiums;
    this.ordererEndpoints = endpointsOf(sections.orderer, sections.globalOrdererAddresses);
    this.tlsRoots = this.msps.all().flatMap(tlsRootsOf);
    this.policies = within(
      'initializing policymanager failed',
      () => new PolicyManager('/Channel', root),
    );
  }

  /** The configuration that a config block carries. Throws `ConfigError` for any other block. */
  static fromBlock(block: Block, previous?: ChannelConfig): ChannelConfig {
    const [first] = block.data?.data ?? [];
    if (first === undefined) throw new ConfigError('not a config block: it holds no transaction');
    const envelope = within('not a config block', () => Envelope.decode(first));
    return ChannelConfig.fromEnvelope(envelope, previous);
  }

  /** The configuration that a `CONFIG` envelope carries. Throws `ConfigError`. */
  static fromEnvelope(envelope: Envelope, previous?: ChannelConfig): ChannelConfig {
    const { channelId, config } = within('not a config transaction', () => {
      const { channelId, data } = openEnvelopeOfType(envelope, HeaderType.CONFIG);
      return { channelId, config: ConfigEnvelope.decode(data).config };
    });
    if (config === undefined) throw new ConfigError('config envelope has nil config');
    return new ChannelConfig(channelId, config, previous);
  }

  get isSystemChannel(): boolean {
    return this.consortiums !== undefined;
  }

  /** Finds a policy by a path such as `/Channel/Application/Writers`, or by one from `/Channel`. */
  policy(path: string): Policy | undefined {
    return this.policies.policy(path);
  }

  /** Verifies the signatures and judges them by the policy at `path`. A missing policy refuses. */
  authorize(path: string, signed: readonly SignedData[]): Verdict {
    return evaluateSigned(this.policy(path) ?? missingPolicy(path), signed, this.msps);
  }

  /** `authorize`, for a client's request. It is stricter than Fabric, so no ledger may rest on it. */
  admit(path: string, request: SignedData): Verdict {
    return evaluateSigned(this.policy(path) ?? missingPolicy(path), [request], this.msps.clients);
  }

  /** Returns the application section, or throws `UnsupportedConfigError` if a peer must stop. */
  requirePeerSupport(): ApplicationConfig {
    const { application } = this;
    return within(`channel ${this.channelId} is incompatible with this peer`, () => {
      if (application === undefined) {
        throw new UnsupportedConfigError('it does not have application config');
      }
      requireKnownCapabilities(application.capabilities);
      requireKnownCapabilities(this.capabilities);
      return application;
    });
  }

  /** Returns the orderer section, or throws `UnsupportedConfigError` if an orderer must stop. */
  requireOrdererSupport(): OrdererConfig {
    const { orderer } = this;
    if (orderer === undefined) {
      throw new UnsupportedConfigError('config does not contain orderer config');
    }
    within('config requires unsupported orderer capabilities', () => {
      requireKnownCapabilities(orderer.capabilities);
    });
    within('config requires unsupported channel capabilities', () => {
      requireKnownCapabilities(this.capabilities);
    });
    return orderer;
  }
}

/** Throws `DecodeError` or `ConfigError`. The signature is not examined. */
export function openEnvelopeOfType(
  envelope: Envelope,
  expected: HeaderType,
): { channelId: string; data: Buffer } {
  const { channelHeader, data } = openEnvelope(envelope);
  const { channelId } = channelHeader;
  const type: HeaderType = channelHeader.type;
  if (type === expected) return { channelId, data };
  const name = type in HeaderType ? HeaderType[type] : type;
  throw new ConfigError(`invalid type ${name}, expected ${HeaderType[expected]}`);
}

function endpointsOf(
  orderer: OrdererConfig | undefined,
  globalAddresses: readonly string[],
): OrdererEndpoint[] {
  const organizations = [...(orderer?.organizations.values() ?? [])];
  const own = organizations.flatMap(({ endpoints, tlsRoots }) =>
    endpoints.map((address) => ({ address, tlsRoots })),
  );
  if (own.length > 0) return own;
  const tlsRoots = organizations.flatMap((organization) => organization.tlsRoots);
  return globalAddresses.map((address) => ({ address, tlsRoots }));
}
