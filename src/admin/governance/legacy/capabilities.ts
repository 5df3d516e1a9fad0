// Raising a channel's capabilities, one level at a time, since each has other signers.
import type { ChannelConfig } from '../../../channel/config.js';
import { MspVersion } from '../../../msp/msp.js';
import type { ConfigGroup } from '../../../wire/pb/config.js';
import { ImplicitMetaPolicy, PolicyType } from '../../../wire/pb/policies.js';
import { capabilitiesValue, configPolicy, encodePolicy } from '../../configtx/group.js';
import type { PolicySpec } from '../../configtx/profile.js';
import { APPLICATION_POLICIES } from '../../configtx/standard-policies.js';
import type { Edit } from '../proposal.js';

/** In the order in which they are raised. */
export const LEVELS = ['orderer', 'channel', 'application'] as const;
export type Level = (typeof LEVELS)[number];

export const LIFECYCLE_VERSION = 'V2_0';
const LIFECYCLE_POLICIES = ['LifecycleEndorsement', 'Endorsement'];
const VERSION = /^V\d(_\d)+$/;

export interface Upgrade {
  readonly level: Level;
  readonly version: string;
  /** Leaves out the policies that `_lifecycle` goes by, which need every organisation to sign. */
  readonly keepPolicies?: boolean;
}

/** Undefined if the channel lacks that section. */
export function capabilitiesAt(config: ChannelConfig, level: Level): readonly string[] | undefined {
  return (level === 'channel' ? config : config[level])?.capabilities.names;
}

/** The names of versions sort as the versions do. */
export function reaches(names: readonly string[], version: string): boolean {
  return names.some((name) => VERSION.test(name) && name >= version);
}

/** A level that is at the version or beyond stays there. */
export function upgradeCapabilities({ level, version, keepPolicies }: Upgrade): Edit {
  if (!VERSION.test(version))
    throw new Error(`${version} is not a version, such as V1_4_2 or V2_0`);
  return (root, current) => {
    const names = capabilitiesAt(current, level);
    const group = {
      orderer: root.groups.get('Orderer'),
      channel: root,
      application: root.groups.get('Application'),
    }[level];
    if (!names || !group) throw new Error(`the channel has no ${level} section`);
    const notes = [];
    if (!reaches(names, version)) {
      writeCapabilities(group, [...names.filter((name) => !VERSION.test(name)), version]);
      notes.push(...notesOn(current, level, version));
    }
    if (level === 'application' && version >= LIFECYCLE_VERSION && !keepPolicies) {
      addLifecyclePolicies(group, current);
    }
    return notes;
  };
}

function writeCapabilities({ values }: ConfigGroup, names: readonly string[]): void {
  const fresh = capabilitiesValue(names);
  const modPolicy = values.get('Capabilities')?.modPolicy;
  if (fresh) values.set('Capabilities', { ...fresh, modPolicy: modPolicy || fresh.modPolicy });
}

function notesOn(current: ChannelConfig, level: Level, version: string): string[] {
  const nodes = { orderer: 'An orderer', channel: 'A peer or an orderer', application: 'A peer' };
  const notes = [
    `${nodes[level]} whose release lacks ${version} will stop at this block: upgrade them all first.`,
  ];
  if (level === 'channel' && current.capabilities.mspVersion === MspVersion.V1_0) {
    notes.push(
      'NodeOUs come into force: where an MSP enables them, a certificate without such an OU is no longer valid.',
    );
  }
  if (
    level === 'application' &&
    version >= LIFECYCLE_VERSION &&
    !current.application?.capabilities.v20Validation
  ) {
    notes.push(
      'Instantiated chaincode goes on running, but can no longer be upgraded by "peer chaincode": ' +
        'define it under the same name with "peer lifecycle chaincode", and it keeps its state.',
    );
  }
  if (current.isSystemChannel) {
    notes.push('Channels that exist keep their own capabilities. New ones start from these.');
  }
  return notes;
}

function countsOnOrganizations({ policies }: ConfigGroup, name: string): boolean {
  const policy = policies.get(name)?.policy;
  return (
    policy?.type === Number(PolicyType.IMPLICIT_META) &&
    ImplicitMetaPolicy.decode(policy.value).subPolicy === 'Endorsement'
  );
}

/** Adds only those that are missing. */
function addLifecyclePolicies(application: ConfigGroup, current: ChannelConfig): void {
  const add = ({ policies }: ConfigGroup, name: string, spec: PolicySpec | undefined): void => {
    if (spec && !policies.has(name)) policies.set(name, configPolicy(encodePolicy(spec)));
  };
  for (const name of LIFECYCLE_POLICIES) add(application, name, APPLICATION_POLICIES[name]);
  if (!LIFECYCLE_POLICIES.some((name) => countsOnOrganizations(application, name))) return;
  for (const { name, mspId, msp } of current.application?.organizations.values() ?? []) {
    // Without NodeOUs nobody is a peer.
    const knowsPeers =
      msp.config?.fabricNodeOus?.enable && current.capabilities.mspVersion !== MspVersion.V1_0;
    const rule = `OR('${mspId}.${knowsPeers ? 'peer' : 'member'}')`;
    const group = application.groups.get(name);
    if (group) add(group, 'Endorsement', { type: 'Signature', rule });
  }
}
