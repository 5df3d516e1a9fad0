// What nodes accept in a configuration, but its members would come to regret.
import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { CHANNEL_RESOURCE_NAMES, isLocalResource } from '../../channel/acl.js';
import type { ChannelConfig } from '../../channel/config.js';
import { mspIdOfPrincipal } from '../../policy/describe.js';
import { ImplicitMetaPolicy, PolicyType, SignaturePolicyEnvelope } from '../../wire/pb/policies.js';
import { bftHazards, turnoverHazards } from './cluster/bft.js';
import { tryCertificate } from './certificates.js';
import { allConsenters } from './cluster/consenters.js';
import { addressOf } from './forms.js';
import { idemixHazards } from './idemix.js';
import { downgradeHazards } from './legacy/hazards.js';
import { parentPath, type Part, partsOf } from './parts.js';
import { nearest } from './paths.js';

/** Nodes look these up by name. */
const STANDARD_POLICIES = /^(Readers|Writers|Admins|BlockValidation)$/;
/** Consortiums have no say in their system channel: `Admins` admits anyone, and the rest are absent. */
const CONSORTIUM_POLICIES = /^\/Channel\/Consortiums\/(Readers|Writers|Admins)$/;
/** Resources that Fabric's configurations name, whether or not a peer consults their ACL. */
const FOREIGN_RESOURCES = /^(lscc\/|_lifecycle\/QueryNamespaceDefinitions$)/;

export function hazardsOf(config: ChannelConfig): string[] {
  const parts = partsOf(config.root);
  const hazards = [
    ...parts.flatMap((part) => policyHazards(config, part)),
    ...parts.flatMap((part) => modPolicyHazards(config, part)),
    ...aclHazards(config),
    ...consenterHazards(config),
    ...bftHazards(config),
    ...idemixHazards(config),
  ];
  if (config.ordererEndpoints.length === 0) {
    hazards.push('the channel lists no orderer endpoint, so peers cannot fetch blocks');
  }
  return [...new Set(hazards)];
}

/** Those that a change brings about. */
export function newHazards(current: ChannelConfig, next: ChannelConfig): string[] {
  const known = hazardsOf(current);
  const lost = partsOf(current.root)
    .filter(({ kind, name }) => kind === 'policy' && STANDARD_POLICIES.test(name))
    .filter(({ path }) => path.split('/').length <= 4 && !next.policy(path))
    .map(({ path }) => `nodes need the policy ${path}`);
  return [
    ...lost,
    ...idleAcls(current, next),
    ...turnoverHazards(current, next),
    ...downgradeHazards(current, next),
    ...hazardsOf(next).filter((hazard) => !known.includes(hazard)),
  ];
}

function policyHazards(config: ChannelConfig, part: Part): string[] {
  const policy = part.kind === 'policy' ? part.item?.policy : undefined;
  if (!policy) return [];
  const hazards =
    policy.type === Number(PolicyType.IMPLICIT_META)
      ? absentSubPolicies(config, part, ImplicitMetaPolicy.decode(policy.value))
      : strangers(config, part, SignaturePolicyEnvelope.decode(policy.value));
  if (!CONSORTIUM_POLICIES.test(part.path) && config.policy(part.path)?.evaluate([]).satisfied) {
    hazards.push(`${part.path} is met without any signature`);
  }
  return hazards;
}

function absentSubPolicies(
  config: ChannelConfig,
  { path, group }: Part,
  { subPolicy }: ImplicitMetaPolicy,
): string[] {
  return [...group.groups.keys()]
    .map((name) => `${parentPath(path)}/${name}/${subPolicy}`)
    .filter((needed) => !config.policy(needed) && !CONSORTIUM_POLICIES.test(needed))
    .map((needed) => `${path} counts on ${needed}, which does not exist`);
}

function strangers(
  config: ChannelConfig,
  { path }: Part,
  { identities, rule }: SignaturePolicyEnvelope,
): string[] {
  const members = config.msps.all().map(({ id }) => id);
  const hazards = identities
    .map(mspIdOfPrincipal)
    .filter((mspId) => mspId !== undefined && !members.includes(mspId))
    .map((mspId) => `${path} names ${mspId}, which is not a member of the channel`);
  const isOutOfReach = rule?.nOutOf && rule.nOutOf.n > rule.nOutOf.rules.length;
  return isOutOfReach ? [...hazards, `${path} can never be met`] : hazards;
}

function modPolicyHazards(config: ChannelConfig, { kind, path, item }: Part): string[] {
  if (!item) return [];
  const home = kind === 'group' ? path : parentPath(path);
  const needed = item.modPolicy.startsWith('/') ? item.modPolicy : `${home}/${item.modPolicy}`;
  if (config.policy(needed)) return [];
  return [`${needed} does not exist, so what has it as its ModPolicy can never be changed`];
}

function aclHazards(config: ChannelConfig): string[] {
  return [...(config.application?.acls ?? [])]
    .filter(([, path]) => !config.policy(path))
    .map(([resource, path]) => `the ACL ${resource} names ${path}, which does not exist`);
}

function idleAcls(current: ChannelConfig, next: ChannelConfig): string[] {
  return [...(next.application?.acls.keys() ?? [])]
    .filter((it) => !current.application?.acls.has(it))
    .filter((it) => !CHANNEL_RESOURCE_NAMES.includes(it) && !FOREIGN_RESOURCES.test(it))
    .map((it) =>
      isLocalResource(it)
        ? `the ACL ${it} guards nothing: each peer's own MSP decides who may use that resource`
        : `the ACL ${it} guards nothing. Did you mean ${nearest(it, CHANNEL_RESOURCE_NAMES)}?`,
    );
}

function consenterHazards(config: ChannelConfig): string[] {
  return allConsenters(config).flatMap((consenter) => {
    const raw = tryCertificate(consenter.serverTlsCert)?.raw;
    const { host } = consenter;
    if (!raw || isValidFor(raw, host)) return [];
    return [`the TLS certificate of consenter ${addressOf(consenter)} is not valid for ${host}`];
  });
}

function isValidFor(der: Buffer, host: string): boolean {
  try {
    const certificate = new X509Certificate(der);
    const name = isIP(host)
      ? certificate.checkIP(host)
      : certificate.checkHost(host, { subject: 'never' });
    return name !== undefined;
  } catch {
    // OpenSSL refuses some certificates and names that a configuration may hold.
    return false;
  }
}
