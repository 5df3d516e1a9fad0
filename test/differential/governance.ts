// What changes the rules under the transactions: policies, definitions and configuration updates.
import type { ChannelConfig } from '../../src/channel/config.js';
import { proposeUpdate } from '../../src/channel/update.js';
import { parsePolicy } from '../../src/policy/language.js';
import { buildEnvelope } from '../../src/wire/envelope.js';
import { Envelope, HeaderType } from '../../src/wire/pb/common.js';
import { Capabilities, ConfigEnvelope, type ConfigGroup } from '../../src/wire/pb/config.js';
import { MSPConfig } from '../../src/wire/pb/msp.js';
import { ImplicitMetaPolicy, SignaturePolicyEnvelope } from '../../src/wire/pb/policies.js';
import type { Random } from '../simulation/random.js';
import { computeUpdate, createChannel, groupAt, setValue, signUpdate } from '../support/channel.js';
import { applicationPolicy, definitionWrites } from '../support/transactions.js';
import type { Cast } from './cast.js';
import type { Ground } from './hazards.js';

/** Defined in block 1, and again from time to time. */
export const CHAINCODES = ['assets', 'bonds', 'cars'];
export const IMPLICIT = ['Org1MSP', 'Org2MSP', 'Org3MSP'].map((mspId) => `_implicit_org_${mspId}`);

export const EXPLICIT = ['shared', 'fleeting', 'guarded'];

/** What holds throughout a run that starts at V2_5. */
export const MODERN_GROUND: Ground = {
  isBelowV2: false,
  isDefined: (namespace) => namespace === '_lifecycle' || CHAINCODES.includes(namespace),
  collectionsOf(namespace) {
    if (namespace === '_lifecycle') return IMPLICIT;
    return CHAINCODES.includes(namespace) ? [...EXPLICIT, ...IMPLICIT] : [];
  },
};

const ROLES = ['peer', 'peer', 'member', 'member', 'admin', 'client'];
const REFERENCES = ['/Channel/Application/Endorsement', '/Channel/Application/Writers', 'Nowhere'];

/** In the policy language. Principals repeat, which is where greedy matching shows. */
export function randomPolicy(random: Random, depth = 0): string {
  if (depth > 0 && (depth > 1 || random.chance(0.7))) {
    return `'Org${random.pick([1, 1, 2, 2, 3, 4])}MSP.${random.pick(ROLES)}'`;
  }
  const parts = Array.from({ length: random.between(1, 4) }, () => randomPolicy(random, depth + 1));
  return `OutOf(${random.between(1, Math.ceil(parts.length / 2))}, ${parts.join(', ')})`;
}

export function randomDefinition(random: Random, name: string) {
  const members = applicationPolicy("OR('Org1MSP.member', 'Org2MSP.member')");
  const endorsementPolicy = random.chance(0.3)
    ? { channelConfigPolicyReference: random.pick(REFERENCES) }
    : applicationPolicy(randomPolicy(random));
  const collections = [
    { name: 'shared', memberOrgsPolicy: members },
    { name: 'fleeting', memberOrgsPolicy: members, blockToLive: 3n },
    {
      name: 'guarded',
      memberOrgsPolicy: applicationPolicy("OR('Org2MSP.member')"),
      endorsementPolicy,
    },
  ];
  const lenient = `OR(${randomPolicy(random)}, AND('Org1MSP.peer', 'Org2MSP.peer'))`;
  const policy = random.pick([undefined, lenient, lenient, randomPolicy(random)]);
  return definitionWrites(name, { policy, collections });
}

type Edit = (application: ConfigGroup, cast: Cast, random: Random) => void;

export const UPDATES: Record<string, Edit> = {
  'a revocation, or its end'(application, { orgs, suspects }, random) {
    const at = random.between(0, orgs.length - 1);
    const group = groupAt(application, orgs[at].mspId);
    const plain = MSPConfig.encode(orgs[at].mspConfig);
    const revoking = MSPConfig.encode(orgs[at].mspConfigWith({ revoked: [suspects[at]] }));
    setValue(group, 'MSP', group.values.get('MSP').value.equals(plain) ? revoking : plain);
  },
  'an organisation that comes or goes'(application, { visitor, ordererOrg }) {
    if (application.groups.delete(visitor.mspId)) return;
    const { root } = createChannel({ orgs: [visitor], ordererOrg }).config;
    application.groups.set(visitor.mspId, groupAt(root, 'Application', visitor.mspId));
  },
  "the channel's endorsement rule"(application) {
    const { policy } = application.policies.get('Endorsement');
    const { subPolicy, rule } = ImplicitMetaPolicy.decode(policy.value);
    policy.value = ImplicitMetaPolicy.encode({ subPolicy, rule: (rule + 1) % 3 });
  },
  "an organisation's endorsement policy"(application) {
    const { policy } = groupAt(application, 'Org2MSP').policies.get('Endorsement');
    const [strict, lax] = ['peer', 'member'].map((role) =>
      SignaturePolicyEnvelope.encode(parsePolicy(`OR('Org2MSP.${role}')`)),
    );
    policy.value = policy.value.equals(strict) ? lax : strict;
  },
  'the capability that purges need'(application) {
    const { capabilities } = Capabilities.decode(application.values.get('Capabilities').value);
    const level = capabilities.has('V2_5') ? 'V2_0' : 'V2_5';
    setValue(
      application,
      'Capabilities',
      Capabilities.encode({ capabilities: new Map([[level, {}]]) }),
    );
  },
};

export function randomUpdate(random: Random, cast: Cast, current: ChannelConfig) {
  const [name, edit] = random.pick(Object.entries(UPDATES));
  const update = computeUpdate(current, (root) => edit(groupAt(root, 'Application'), cast, random));
  const admins = cast.orgs.map(({ admin }) => admin);
  return { name, ...configTransaction(current, signUpdate(update, admins), cast) };
}

/** What an orderer makes of a signed update. */
export function configTransaction(current: ChannelConfig, update: Envelope, cast: Cast) {
  const { config, envelope } = proposeUpdate(current, update);
  const header = { type: HeaderType.CONFIG, channelId: config.channelId };
  const signed = buildEnvelope(header, ConfigEnvelope.encode(envelope), cast.ordererOrg.orderer);
  return { config, envelope: Envelope.encode(signed) };
}
