// What an organisation of anonymous clients does to a channel. It has no peers and no orderers.
import type { ChannelConfig } from '../../channel/config.js';
import { MspType } from '../../msp/msp.js';
import type { ConfigGroup } from '../../wire/pb/config.js';
import { IdemixConfig } from '../../wire/pb/idemix.js';
import { MSPConfig } from '../../wire/pb/msp.js';
import { ImplicitMetaPolicy, ImplicitMetaPolicyRule, PolicyType } from '../../wire/pb/policies.js';

const ENDORSEMENT_POLICIES = ['Endorsement', 'LifecycleEndorsement'];

/** Undefined for an organisation of any other kind. */
export function idemixConfigOf({ values }: ConfigGroup): IdemixConfig | undefined {
  const value = values.get('MSP');
  const msp = value && MSPConfig.decode(value.value);
  return msp?.type === MspType.idemix ? IdemixConfig.decode(msp.config) : undefined;
}

/** Fabric's configtxgen prints the signer of a folder that has one. Returns notes. */
export function dropSigner(organization: ConfigGroup): string[] {
  const [msp, value] = [idemixConfigOf(organization), organization.values.get('MSP')];
  if (!msp?.signer || !value) return [];
  const config = IdemixConfig.encode({ ...msp, signer: undefined });
  value.value = MSPConfig.encode({ type: MspType.idemix, config });
  return [`The definition of ${msp.name} held a client's secret key, which is left out.`];
}

export function idemixHazards({ root }: ChannelConfig): string[] {
  const [application, orderer] = [root.groups.get('Application'), root.groups.get('Orderer')];
  const consortiums = root.groups.get('Consortiums')?.groups.values() ?? [];
  return [
    ...[application, orderer, ...consortiums]
      .flatMap(idemixMembers)
      .filter(({ signer }) => signer)
      .map(
        ({ name }) => `the MSP of ${name} holds a client's secret key, for every member to read`,
      ),
    ...idemixMembers(orderer).map(
      ({ name }) => `${name} is an Idemix organisation, which cannot run an orderer`,
    ),
    ...(application ? ENDORSEMENT_POLICIES.flatMap((it) => outOfReach(application, it)) : []),
  ];
}

function idemixMembers(section: ConfigGroup | undefined): IdemixConfig[] {
  return [...(section?.groups.values() ?? [])].flatMap((it) => idemixConfigOf(it) ?? []);
}

/** An implicit-meta policy counts every organisation, those without peers too. */
function outOfReach(application: ConfigGroup, name: string): string[] {
  const policy = application.policies.get(name)?.policy;
  const idle = idemixMembers(application).map((it) => it.name);
  if (idle.length === 0 || policy?.type !== Number(PolicyType.IMPLICIT_META)) return [];
  const { rule } = ImplicitMetaPolicy.decode(policy.value);
  const { size } = application.groups;
  const some = rule === ImplicitMetaPolicyRule.MAJORITY ? Math.floor(size / 2) + 1 : 1;
  const needed = rule === ImplicitMetaPolicyRule.ALL ? size : some;
  if (needed <= size - idle.length) return [];
  return [
    `/Channel/Application/${name} needs ${needed} of ${size} organisations, but ${idle.join(' and ')} ` +
      'can have no peers: set it to a rule that names the organisations that have',
  ];
}
