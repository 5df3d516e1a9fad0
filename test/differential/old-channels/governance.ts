// A channel below V2_0, and the updates that raise its capabilities or change its MSPs.
import { memberPolicies } from '../../../src/admin/configtx/standard-policies.js';
import type { ChannelConfig } from '../../../src/channel/config.js';
import { Capabilities, type ConfigGroup } from '../../../src/wire/pb/config.js';
import { FabricMSPConfig, MSPConfig } from '../../../src/wire/pb/msp.js';
import type { Random } from '../../simulation/random.js';
import {
  computeUpdate,
  createChannel,
  groupAt,
  setValue,
  signUpdate,
} from '../../support/channel.js';
import { issueCrl } from '../../support/crl.js';
import { nodeUnits, type TestOrganization, type TestSigner } from '../../support/organizations.js';
import type { Cast } from '../cast.js';
import { configTransaction, UPDATES } from '../governance.js';

const PRIVATE_DATA = 'V1_1_PVTDATA_EXPERIMENTAL';
const APPLICATION_RUNGS = ['none', 'V1_1', PRIVATE_DATA, 'V1_2', 'V1_3', 'V1_4_2', 'V2_0'];
const CHANNEL_RUNGS = ['none', 'V1_1', 'V1_3', 'V1_4_2', 'V1_4_3', 'V2_0'];

/** The application's rung and the channel's, as each release of Fabric set them. */
const LEVELS = {
  none: ['none', 'none'],
  V1_1: ['V1_1', 'V1_1'],
  [PRIVATE_DATA]: [PRIVATE_DATA, 'V1_1'],
  V1_2: ['V1_2', 'V1_1'],
  V1_3: ['V1_3', 'V1_3'],
  V1_4_2: ['V1_4_2', 'V1_4_2'],
  V1_4_3: ['V1_4_2', 'V1_4_3'],
};

export type Level = keyof typeof LEVELS;

export type OldCast = Cast & {
  /** In `admincerts`, with the client OU: the only administrators that every MSP version knows. */
  readonly admins: TestSigner[];
};

export function oldChannel(from: Level, random: Random, modern: Cast, address: string) {
  const admins = modern.orgs.map((org) => org.enroll('client', 'listed'));
  const cast = { ...modern, admins };
  for (const admin of admins) cast.odd.set(`the listed admin of ${admin.mspId}`, admin);
  for (const { mspId, orderer } of cast.orgs) cast.odd.set(`an orderer of ${mspId}`, orderer);
  const organizations = cast.application.organizations.map((profile, at) => ({
    ...profile,
    msp: mspWith(cast.orgs[at], { admins: [admins[at].credential.certPem] }),
    policies: { ...profile.policies, ...memberPolicies(admins[at].mspId, 'admin') },
  }));
  const { ordererOrg } = cast;
  // MSPs of 1.1 and 1.3 know no orderer OU.
  const ordererMsp = { fabricNodeOus: undefined, admins: [ordererOrg.admin.credential.certPem] };
  const [application, root] = LEVELS[from];
  const channel = createChannel({
    orgs: cast.orgs,
    ordererOrg: { ...ordererOrg, mspConfig: mspWith(ordererOrg, ordererMsp) },
    ordererEndpoints: [],
    capabilities: namesAt(root, random),
    orderer: { addresses: [address], capabilities: from === 'none' ? [] : ['V1_1'] },
    application: { organizations, capabilities: namesAt(application, random) },
  });
  const ahead = (rungs: string[], rung: string) => rungs.slice(rungs.indexOf(rung) + 1);
  const steps = {
    Application: ahead(APPLICATION_RUNGS, application),
    Channel: ahead(CHANNEL_RUNGS, root),
  };
  return { channel, governance: new Governance(random, cast, channel.config, steps) };
}

export class Governance {
  constructor(
    private readonly random: Random,
    readonly cast: OldCast,
    private config: ChannelConfig,
    private readonly ahead: Record<'Application' | 'Channel', string[]>,
  ) {}

  get stepsLeft(): number {
    return this.ahead.Application.length + this.ahead.Channel.length;
  }

  get isBelowV2(): boolean {
    return this.ahead.Application.length > 0;
  }

  /** Whether lscc may write collections, for a new chaincode or an old one. */
  allowsCollections(isUpgrade: boolean): boolean {
    return !this.ahead.Application.includes(isUpgrade ? 'V1_2' : PRIVATE_DATA);
  }

  /** For the report of a disagreement. */
  get summary(): string {
    const { application, capabilities } = this.config;
    const [ours, above] = [application.capabilities, capabilities].map(
      ({ names }) => names.join('+') || 'none',
    );
    return `application ${ours}, channel ${above}`;
  }

  /** Raises one of the two levels. They rise apart, so validators meet each MSP version. */
  climb() {
    const { random, ahead } = this;
    const isApplication = random.between(1, this.stepsLeft) <= ahead.Application.length;
    const level = isApplication ? 'Application' : 'Channel';
    const names = namesAt(ahead[level].shift(), random);
    return this.#update(`${level} capabilities ${names.join(', ')}`, (root) => {
      setCapabilities(groupAt(root, 'Orderer'), ['V1_1']);
      setCapabilities(isApplication ? groupAt(root, level) : root, names);
    });
  }

  /** An update that leaves the capabilities alone. */
  amend() {
    const { random, cast } = this;
    if (random.chance(0.25)) {
      const name = 'an organisation that comes or goes';
      return this.#update(name, (root) =>
        UPDATES[name](groupAt(root, 'Application'), cast, random),
      );
    }
    const { value: current } = groupAt(this.config.root, 'Application', 'Org2MSP').values.get(
      'MSP',
    );
    const admins = [cast.admins[1].credential.certPem];
    const [name, value] = random.pick(
      Object.entries(mspVariants(cast))
        .map(([name, it]) => [name, MSPConfig.encode(mspWith(cast.orgs[1], { admins, ...it }))])
        .filter(([, value]) => !current.equals(value)),
    );
    return this.#update(`Org2MSP ${name}`, (root) => {
      setValue(groupAt(root, 'Application', 'Org2MSP'), 'MSP', value);
    });
  }

  #update(name: string, edit: (root: ConfigGroup) => void) {
    const { cast } = this;
    const signers = [...cast.admins, cast.ordererOrg.admin];
    const update = signUpdate(computeUpdate(this.config, edit), signers);
    const { config, envelope } = configTransaction(this.config, update, cast);
    this.config = config;
    return { envelope, story: `an update: ${name}` };
  }
}

/** Each is a valid MSP in every version, and keeps its clients. */
function mspVariants({ orgs: [, { ca }], suspects }: Cast) {
  const unit = (name: string) => ({ organizationalUnitIdentifier: name, certificate: ca.certPem });
  const units = (changes: object) => ({ fabricNodeOus: { ...nodeUnits(ca), ...changes } });
  return {
    'as at first': {},
    'revokes a peer': { revocationList: [issueCrl(ca, [suspects[1].certificate.serialNumber])] },
    'has no NodeOUs': { fabricNodeOus: undefined },
    'switches NodeOUs off': units({ enable: false }),
    'takes NodeOUs from any CA': { fabricNodeOus: nodeUnits() },
    'has no admin OU': units({ adminOuIdentifier: undefined }),
    'has no orderer OU': units({ ordererOuIdentifier: undefined }),
    'makes its peers admins': units({ adminOuIdentifier: unit('peer') }),
    'makes its clients peers': units({ peerOuIdentifier: unit('client') }),
    'admits two OUs': { organizationalUnitIdentifiers: [unit('client'), unit('peer')] },
  };
}

function mspWith({ mspConfig }: TestOrganization, changes: object): MSPConfig {
  const config = FabricMSPConfig.encode({
    ...FabricMSPConfig.decode(mspConfig.config),
    ...changes,
  });
  return { ...mspConfig, config };
}

function namesAt(rung: string, random: Random): string[] {
  if (rung === 'none') return [];
  if (rung !== PRIVATE_DATA) return [rung];
  // The experiment does not imply V1_1.
  return [rung, ...random.some(['V1_1', 'V1_1_RESOURCETREE_EXPERIMENTAL'])];
}

function setCapabilities(group: ConfigGroup, names: string[]): void {
  const capabilities = new Map(names.map((name) => [name, {}]));
  setValue(group, 'Capabilities', Capabilities.encode({ capabilities }));
}
