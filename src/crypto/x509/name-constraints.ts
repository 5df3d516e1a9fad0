import { constructed, DerReader } from '../der-reader.js';
import {
  type GeneralNames,
  isAddress,
  isDomain,
  type Mailbox,
  parseMailbox,
  readGeneralNames,
  uriHost,
} from './alt-names.js';

export interface NameConstraints {
  readonly permitted: GeneralNames;
  readonly excluded: GeneralNames;
  /** Whether every constraint is of a kind that is enforced. */
  readonly understood: boolean;
}

export function readNameConstraints(reader: DerReader): NameConstraints {
  const fields = reader.enter();
  const permittedTrees = fields.optional(constructed(0)) ?? Buffer.alloc(0);
  const excludedTrees = fields.optional(constructed(1)) ?? Buffer.alloc(0);
  if (!reader.done || !fields.done || permittedTrees.length + excludedTrees.length === 0) {
    throw reader.malformed();
  }
  const permitted = readSubtrees(permittedTrees);
  const excluded = readSubtrees(excludedTrees);
  return { permitted, excluded, understood: !permitted.unknown && !excluded.unknown };
}

/** The first of `names` that the constraints forbid, described for a message. */
export function forbiddenName(names: GeneralNames, rules: NameConstraints): string | undefined {
  function allows<Kind extends keyof GeneralNames>(
    kind: Kind,
    matches: (rule: GeneralNames[Kind][number], excluding: boolean) => boolean,
  ): boolean {
    const permitted: readonly GeneralNames[Kind][number][] = rules.permitted[kind];
    const excluded: readonly GeneralNames[Kind][number][] = rules.excluded[kind];
    if (permitted.length > 0 && !permitted.some((rule) => matches(rule, false))) return false;
    return !excluded.some((rule) => matches(rule, true));
  }
  const allowsDomain = (kind: 'domains' | 'uris', name: string | undefined): boolean =>
    name !== undefined && isDomain(name) && allows(kind, (rule, ex) => inDomain(name, rule, ex));
  const allowsMailbox = (box: Mailbox | undefined): boolean =>
    box !== undefined && allows('emails', (rule, excluding) => inMailboxes(box, rule, excluding));

  const address = names.addresses.find((ip) => !allows('addresses', (net) => inNetwork(ip, net)));
  const name =
    (address && (address.length === 4 ? address.join('.') : address.toString('hex'))) ??
    names.domains.find((domain) => !allowsDomain('domains', domain)) ??
    names.uris.find((uri) => !allowsDomain('uris', uriDomain(uri))) ??
    names.emails.find((email) => !allowsMailbox(parseMailbox(email)));
  return name === undefined ? undefined : JSON.stringify(name);
}

function readSubtrees(bytes: Buffer): GeneralNames & { readonly unknown: boolean } {
  const reader = new DerReader(bytes, 'name constraints');
  const names = readGeneralNames(reader, (list) => list.enter().element());
  const wellFormed =
    names.addresses.every(isNetwork) &&
    names.domains.every(isDomainRule) &&
    names.uris.every((rule) => isDomainRule(rule) && !isAddress(rule)) &&
    names.emails.every((rule) => (rule.includes('@') ? parseMailbox(rule) : isDomainRule(rule)));
  if (!wellFormed) throw reader.malformed();
  return names;
}

function isDomainRule(rule: string): boolean {
  return rule !== '.' && isDomain(rule.replace(/^\./, ''));
}

/** An address followed by a mask of the same size, whose ones all come first. */
function isNetwork(rule: Buffer): boolean {
  const mask = [...rule.subarray(rule.length / 2)].map((byte) => byte.toString(2).padStart(8, '0'));
  return (rule.length === 8 || rule.length === 32) && !mask.join('').includes('01');
}

function inNetwork(address: Buffer, rule: Buffer): boolean {
  const size = address.length;
  if (rule.length !== 2 * size) return false;
  return address.every((byte, i) => ((byte ^ rule.readUInt8(i)) & rule.readUInt8(size + i)) === 0);
}

/** A rule covers itself and its subdomains; with a leading dot, only the subdomains. */
function inDomain(anyCaseName: string, anyCaseRule: string, excluding: boolean): boolean {
  const name = anyCaseName.toLowerCase();
  const rule = anyCaseRule.toLowerCase();
  if (rule === '' || name === rule) return true;
  if (name.endsWith(rule.startsWith('.') ? rule : `.${rule}`)) return true;
  // A wildcard is excluded when it could stand for the excluded name.
  const parent = (domain: string): string => domain.replace(/^[^.]*/, '');
  return excluding && name.startsWith('*') && parent(rule) !== '' && parent(name) === parent(rule);
}

function inMailboxes(box: Mailbox, rule: string, excluding: boolean): boolean {
  if (!rule.includes('@')) return inDomain(box.domain, rule, excluding);
  const only = parseMailbox(rule);
  return only?.local === box.local && only.domain === box.domain;
}

/** Undefined for a URI without a host name, which no constrained CA may certify. */
function uriDomain(uri: string): string | undefined {
  const host = uriHost(uri) ?? '';
  const domain = host.replace(/:\d*$/, '');
  return host === '' || /[:[]/.test(domain) || isAddress(domain) ? undefined : domain;
}
