import { statSync } from 'node:fs';
import type { ChannelConfig } from '../../channel/config.js';
import type { Organization } from '../../channel/organizations.js';
import { type FolderType, organizationType, readFolderAs } from '../../msp/folder-type.js';
import type { Warn } from '../../msp/folder.js';
import { MspType } from '../../msp/msp.js';
import { readTextFile } from '../../runtime/files.js';
import { messageOf } from '../../wire/errors.js';
import { parseJson } from '../../wire/json.js';
import { ConfigGroup, OrdererAddresses } from '../../wire/pb/config.js';
import { FabricMSPConfig, MSPConfig } from '../../wire/pb/msp.js';
import { AnchorPeers } from '../../wire/pb/peer.js';
import { fromDeepJson } from '../config-json/from-json.js';
import { configValue } from '../configtx/group.js';
import { organizationGroup } from '../configtx/organization-groups.js';
import type { PolicySpecs } from '../configtx/profile.js';
import {
  applicationOrganizationPolicies,
  idemixOrganizationPolicies,
  ordererOrganizationPolicies,
} from '../configtx/standard-policies.js';
import { consentersRunBy } from './cluster/consenters.js';
import { addressOf, parseEndpoint } from './forms.js';
import { dropSigner, idemixConfigOf } from './idemix.js';
import { consortiumNamed, onlyConsortium } from './legacy/consortiums.js';
import type { Edit } from './proposal.js';

const CONSORTIUMS = 'Consortiums/';

/** A group of organisations, by its path from `/Channel`. */
export type Section = 'Application' | 'Orderer' | `Consortiums/${string}`;

export interface NewOrganization {
  /** An MSP folder, or a file of what `configtxgen -printOrg` prints. */
  readonly source: string;
  /** A folder needs it. */
  readonly mspId?: string | undefined;
  /** Of a folder. By default X.509, unless it has only Idemix keys. */
  readonly mspType?: FolderType | undefined;
  /** Of its group: the MSP ID by default. */
  readonly name?: string | undefined;
  /** By default `Orderer` if it has endpoints, else `Application`, else the only consortium. */
  readonly section?: Section | undefined;
  readonly anchorPeers?: readonly string[];
  readonly endpoints?: readonly string[];
  readonly warn?: Warn;
}

export function addOrganization(organization: NewOrganization): Edit {
  return (root) => {
    const { source, anchorPeers = [], endpoints = [] } = organization;
    const printed = isFolder(source) ? undefined : readPrintedGroup(source);
    const orders = endpoints.length > 0 || printed?.values.has('Endpoints');
    const section = organization.section ?? (orders ? 'Orderer' : usualSection(root));
    const group = printed ?? groupOfFolder(organization, section);
    const mspId = mspIdOf(group);
    if ((organization.mspId ?? mspId) !== mspId) {
      throw new Error(`${source} defines ${mspId}, not ${organization.mspId}`);
    }
    const name = organization.name ?? mspId;
    const { groups } = sectionOf(root, section);
    const [twin] = [...groups].find(([key, it]) => key === name || mspIdOf(it) === mspId) ?? [];
    if (twin !== undefined) {
      throw new Error(`/Channel/${section}/${twin} is a member already: change it with "set"`);
    }
    groups.set(name, group);
    const hasAddresses = anchorPeers.length + endpoints.length > 0;
    const notes = idemixConfigOf(group) ? admitIdemix(group, name, hasAddresses) : [];
    if (!section.startsWith(CONSORTIUMS))
      return [...notes, ...setAddresses(group, section, anchorPeers, endpoints)];
    if (hasAddresses)
      throw new Error('a member of a consortium has no addresses: set them in each channel');
    group.values.delete('AnchorPeers');
    group.values.delete('Endpoints');
    return [
      ...notes,
      `New channels may include ${name}. Those that exist each need an add-org of their own.`,
    ];
  };
}

/** Returns notes. */
function admitIdemix(group: ConfigGroup, name: string, hasAddresses: boolean): string[] {
  if (hasAddresses) throw new Error('an Idemix organisation runs no nodes, so it has no addresses');
  return [
    ...dropSigner(group),
    `${name} has no peers, yet counts towards every MAJORITY and ALL, of endorsements and of admins.`,
    `Whoever can read the channel can borrow a role of ${name} through Fabric's nodes: see docs/idemix.md.`,
  ];
}

/** `name` is the group's, or its MSP ID. Without a section, a consortium is the last place to look. */
export function removeOrganization(name: string, section?: Section): Edit {
  return (root, current) => {
    if (section) sectionOf(root, section);
    const members = membersOf(current).filter((it) => it.section === (section ?? it.section));
    const own = called(
      name,
      members.filter((it) => !it.section.startsWith(CONSORTIUMS)),
    );
    const [found, other] = own.length > 0 ? own : called(name, members);
    if (!found) {
      const names = members.map((it) => it.name).join(', ');
      throw new Error(`there is no organisation ${name}. The channel has ${names}`);
    }
    if (other)
      throw new Error(`${name} is in the channel twice: choose one with --section or --consortium`);
    const { groups } = sectionOf(root, found.section);
    if (found.section.startsWith(CONSORTIUMS)) {
      groups.delete(found.name);
      return [`${name} stays in the channels that exist: each needs a remove-org of its own.`];
    }
    if (groups.size === 1) throw new Error(`${name} is the last ${found.section} organisation`);
    const running = found.section === 'Orderer' ? consentersRunBy(current, found) : [];
    if (running.length > 0) {
      throw new Error(`${name} runs ${running.map(addressOf).join(', ')}: remove-consenter first`);
    }
    groups.delete(found.name);
    if (found.section === 'Orderer') return [];
    return [`Chaincode definitions and collections that name ${found.mspId} stay as they are.`];
  };
}

function called<T extends Organization>(name: string, members: readonly T[]): T[] {
  const named = members.filter((it) => it.name === name);
  return named.length > 0 ? named : members.filter((it) => it.mspId === name);
}

export function membersOf(config: ChannelConfig): (Organization & { section: Section })[] {
  const sections = [
    ['Application', config.application],
    ['Orderer', config.orderer],
    ...[...(config.consortiums ?? [])].map(([name, it]) => [`${CONSORTIUMS}${name}`, it] as const),
  ] as const;
  return sections.flatMap(([section, it]) =>
    [...(it?.organizations.values() ?? [])].map((member) => ({ ...member, section })),
  );
}

function usualSection(root: ConfigGroup): Section {
  const isSystemOnly = root.groups.has('Consortiums') && !root.groups.has('Application');
  return isSystemOnly ? `${CONSORTIUMS}${onlyConsortium(root)}` : 'Application';
}

function sectionOf(root: ConfigGroup, section: Section): ConfigGroup {
  if (section.startsWith(CONSORTIUMS))
    return consortiumNamed(root, section.slice(CONSORTIUMS.length));
  const group = root.groups.get(section);
  if (!group) throw new Error(`the channel has no ${section} section`);
  return group;
}

function isFolder(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

function readPrintedGroup(path: string): ConfigGroup {
  const text = readTextFile(path, 'an MSP folder, or JSON from configtxgen -printOrg');
  try {
    const group = fromDeepJson(ConfigGroup, parseJson(text));
    mspIdOf(group);
    return group;
  } catch (cause) {
    const problem = `${path} is not what configtxgen -printOrg prints`;
    throw new Error(`${problem}: ${messageOf(cause)}`, { cause });
  }
}

function groupOfFolder(organization: NewOrganization, section: Section): ConfigGroup {
  const { source, mspId, mspType = organizationType(source), warn } = organization;
  if (!mspId) throw new Error('an MSP folder does not hold its MSP ID: give it with --id');
  const msp = readFolderAs(mspType, source, mspId, warn);
  return organizationGroup({ name: mspId, msp, policies: usualPolicies(mspId, msp, section) });
}

function usualPolicies(name: string, msp: MSPConfig, section: Section): PolicySpecs {
  const byMembership = ordererOrganizationPolicies(name);
  if (section === 'Orderer') return byMembership;
  if (msp.type === MspType.idemix) return idemixOrganizationPolicies(name);
  if (FabricMSPConfig.decode(msp.config).fabricNodeOus?.enable)
    return applicationOrganizationPolicies(name);
  // Without NodeOUs nobody is a peer or a client.
  return { ...byMembership, Endorsement: { type: 'Signature', rule: `OR('${name}.member')` } };
}

/** Returns notes. A printed group may hold the addresses of the section that it is not joining. */
function setAddresses(
  { values }: ConfigGroup,
  section: Section,
  anchors: readonly string[],
  endpoints: readonly string[],
): string[] {
  const [own, foreign, given, misplaced] =
    section === 'Orderer'
      ? (['Endpoints', 'AnchorPeers', endpoints, anchors] as const)
      : (['AnchorPeers', 'Endpoints', anchors, endpoints] as const);
  if (misplaced.length > 0) throw new Error(`an ${section} organisation has no ${foreign}`);
  const parsed = given.map(parseEndpoint);
  const value =
    own === 'Endpoints'
      ? OrdererAddresses.encode({ addresses: parsed.map(addressOf) })
      : AnchorPeers.encode({ anchorPeers: parsed });
  if (given.length > 0) values.set(own, configValue(value));
  return values.delete(foreign) ? [`Its ${foreign} have no place in the ${section} section.`] : [];
}

export function mspIdOf(organization: ConfigGroup): string {
  const msp = organization.values.get('MSP');
  if (!msp) throw new Error('it has no MSP value');
  return (
    idemixConfigOf(organization) ?? FabricMSPConfig.decode(MSPConfig.decode(msp.value).config)
  ).name;
}
