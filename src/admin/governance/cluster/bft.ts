// What is particular to BFT in a change of configuration.
import type { ChannelConfig } from '../../../channel/config.js';
import { BFT, bftFaults, bftQuorum } from '../../../channel/orderer.js';
import type { Organization } from '../../../channel/organizations.js';
import { problemOf } from '../../../msp/verdict.js';
import {
  describeConsenter,
  quorumPolicy,
} from '../../../orderer/consensus/bft/config/consenters.js';
import { hasQuorumPolicy } from '../../../orderer/consensus/bft/config/rules.js';
import { type ConfigGroup, type Consenter, Orderers } from '../../../wire/pb/config.js';
import { ConsensusType } from '../../../wire/pb/orderer.js';
import { Options } from '../../../wire/pb/smartbft.js';
import { configPolicy, configValue } from '../../configtx/group.js';
import { DEFAULT_BFT_OPTIONS } from '../../configtx/orderer-group.js';
import { describeCertificate, haveSameKey, isIssuedBy } from '../certificates.js';
import { addressOf } from '../forms.js';

const OPTIONS = '/Channel/Orderer/ConsensusType';
const GOES_BY = 'under BFT, which goes by';
/** The settings that BFT passes over, and when. */
const IDLE_SETTINGS = new Map([
  ['/Channel/Orderer/BatchTimeout', `${GOES_BY} RequestBatchMaxInterval`],
  ['/Channel/Orderer/BatchSize/PreferredMaxBytes', `${GOES_BY} AbsoluteMaxBytes`],
  [`${OPTIONS}/RequestBatchMaxCount`, `${GOES_BY} MaxMessageCount`],
  [`${OPTIONS}/RequestBatchMaxBytes`, `${GOES_BY} AbsoluteMaxBytes`],
  [`${OPTIONS}/IncomingMessageBufferSize`, "in ledgerd's orderers, only in Fabric's"],
  [`${OPTIONS}/DecisionsPerLeader`, 'unless LeaderRotation is on, which no update may leave it'],
]);

/** In the mapping's order. None, unless the channel is ordered by BFT. */
export function bftConsenters({ orderer }: ChannelConfig): readonly Consenter[] {
  return orderer?.consensusType === BFT ? orderer.consenters : [];
}

/** The mapping and the policy that follows from it change together. */
export function writeMapping(root: ConfigGroup, consenterMapping: Consenter[]): void {
  const { values, policies } = ordererGroupOf(root);
  const value = Orderers.encode({ consenterMapping });
  values.set('Orderers', configValue(value, values.get('Orderers')?.modPolicy));
  const modPolicy = policies.get('BlockValidation')?.modPolicy;
  policies.set('BlockValidation', configPolicy(quorumPolicy(consenterMapping), modPolicy));
}

/** Makes it a BFT channel, with the default options. */
export function writeBft(root: ConfigGroup, current: ChannelConfig, mapping: Consenter[]): void {
  const { values } = ordererGroupOf(root);
  const { consensusState: state } = current.requireOrdererSupport();
  const metadata = Options.encode(DEFAULT_BFT_OPTIONS);
  const value = ConsensusType.encode({ type: BFT, metadata, state });
  values.set('ConsensusType', configValue(value, values.get('ConsensusType')?.modPolicy));
  writeMapping(root, mapping);
}

/** The orderer organisation of a signing certificate. Several may share a CA: `likely` goes first. */
export function issuerOf(config: ChannelConfig, pem: Buffer, likely: Organization): Organization {
  const candidates = [likely, ...(config.orderer?.organizations.values() ?? [])];
  const issuer = candidates.find((it) => invalidity(it, pem) === undefined);
  if (issuer) return issuer;
  throw new Error(
    `no orderer organisation accepts the signing certificate, ${describeCertificate(pem)}: give ` +
      `the one in the orderer's msp/signcerts. ${likely.mspId} says: ${invalidity(likely, pem)}`,
  );
}

export function bftQuorumNote(consenters: number): string {
  return (
    `A block will need ${bftQuorum(consenters)} of the ${consenters} consenters, ` +
    `so ${bftFaults(consenters)} may fail or lie.`
  );
}

/** For a setting that has just been assigned. */
export function idleUnderBft({ orderer }: ChannelConfig, path: string): string[] {
  const when = orderer?.consensusType === BFT ? IDLE_SETTINGS.get(path) : undefined;
  return when ? [`${path} has no effect ${when}.`] : [];
}

export function bftHazards(config: ChannelConfig): string[] {
  const consenters = bftConsenters(config);
  if (consenters.length === 0) return [];
  const hazards = consenters.flatMap((it) => memberHazards(config, it));
  if (bftFaults(consenters.length) === 0) {
    hazards.push('with fewer than 4 consenters, BFT tolerates no faulty one');
  }
  if (config.ordererEndpoints.length < bftQuorum(consenters.length)) {
    hazards.push('there are fewer orderer endpoints than the quorum that a gateway must reach');
  }
  if (!hasQuorumPolicy(config)) {
    hazards.push(
      '/Channel/Orderer/BlockValidation is not a quorum of the consenters, ' +
        'so orderers refuse every update that does not make it one',
    );
  }
  return hazards;
}

/** Those who hold the ledger must go on ordering until the newcomers have it too. */
export function turnoverHazards(current: ChannelConfig, next: ChannelConfig): string[] {
  const [before, after] = [bftConsenters(current), bftConsenters(next)];
  const { length: staying } = after.filter(({ id, identity }) =>
    before.some((it) => it.id === id && haveSameKey(it.identity, identity)),
  );
  const quorum = bftQuorum(after.length);
  if (before.length === 0 || staying >= quorum) return [];
  return [
    `a block will need ${quorum} consenters, and only ${staying} stay as they are: ` +
      'the channel stops until enough of the others have joined',
  ];
}

function memberHazards(config: ChannelConfig, consenter: Consenter): string[] {
  const { mspId, identity, serverTlsCert } = consenter;
  const who = describeConsenter(consenter);
  const owner = [...(config.orderer?.organizations.values() ?? [])].find(
    (it) => it.mspId === mspId,
  );
  if (!owner) return [`${who} belongs to ${mspId}, which is no orderer organisation`];
  const hazards = [];
  const problem = invalidity(owner, identity);
  if (problem !== undefined) hazards.push(`the signature of ${who} does not count: ${problem}`);
  if (!isIssuedBy(serverTlsCert, owner.tlsRoots)) {
    hazards.push(`no TLS CA of ${mspId} issued the certificate of ${who}, so it cannot be reached`);
  }
  const first = bftConsenters(config).find((it) => addressOf(it) === addressOf(consenter));
  if (first !== consenter) hazards.push(`${who} has the address of another`);
  return hazards;
}

function invalidity({ msp }: Organization, pem: Buffer): string | undefined {
  return problemOf(() => void msp.identityOf(pem).validate());
}

function ordererGroupOf(root: ConfigGroup): ConfigGroup {
  const group = root.groups.get('Orderer');
  if (!group) throw new Error('the configuration has no Orderer group');
  return group;
}
