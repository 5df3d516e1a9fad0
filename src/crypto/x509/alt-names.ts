import { isAscii } from 'node:buffer';
import { isIPv4, isIPv6 } from 'node:net';
import { type DerReader, primitive, Tag } from '../der-reader.js';
import * as der from '../der-writer.js';
import { CryptoError } from '../errors.js';

/** The four kinds of `GeneralName` that Go understands. */
export interface GeneralNames {
  readonly emails: readonly string[];
  readonly domains: readonly string[];
  readonly uris: readonly string[];
  readonly addresses: readonly Buffer[];
}

export interface Mailbox {
  readonly local: string;
  readonly domain: string;
}

const NameTag = { email: primitive(1), domain: primitive(2), uri: primitive(6), ip: primitive(7) };

const IPV4_MAPPED_PREFIX = /^0{20}ffff/;
const BAD_ESCAPE = /%(?![0-9A-Fa-f]{2})/;
const USER_INFO = /^[\w\-.:~!$&'()*+,;=%@]*$/;
const HOST = /^(?:[\w\-.~!$&'()*+,;=:\]<>"]|%25)*$/;
const QUOTED_LOCAL_PART = /^"((?:[^\0\t\n\r"\\]|\\[^\0\n\r])*)"@(.*)$/s;
const PLAIN_LOCAL_PART = /^((?:[\w!#$%&'*+\-/=?^`{|}~.]|\\.)+)@(.*)$/s;

/** Sorts elements by kind; `unknown` says whether any was of another kind. */
export function readGeneralNames(
  list: DerReader,
  readOne: (list: DerReader) => { tag: number; content: Buffer },
): GeneralNames & { readonly unknown: boolean } {
  const elements = list.each(readOne);
  const contents = (wanted: number): Buffer[] =>
    elements.filter(({ tag }) => tag === wanted).map(({ content }) => content);
  const texts = (tag: number): string[] =>
    contents(tag).map((content) => {
      if (!isAscii(content)) throw list.malformed();
      return content.toString('latin1');
    });
  return {
    emails: texts(NameTag.email),
    domains: texts(NameTag.domain),
    uris: texts(NameTag.uri),
    addresses: contents(NameTag.ip),
    unknown: elements.some(({ tag }) => !Object.values(NameTag).includes(tag)),
  };
}

export function readAltNames(reader: DerReader): GeneralNames {
  const names = readGeneralNames(reader.enter(), (list) => list.element());
  const addressesFit = names.addresses.every(({ length }) => length === 4 || length === 16);
  const urisParse = names.uris.map(uriHost).every((host) => host !== undefined && isDomain(host));
  if (!addressesFit || !urisParse) throw reader.malformed();
  return names;
}

/** Each host becomes an IP address if it reads as one, and a DNS name otherwise. */
export function encodeAltNames(hosts: readonly string[]): Buffer {
  const domains: Buffer[] = [];
  const addresses: Buffer[] = [];
  for (const host of hosts) {
    if (isAddress(host)) addresses.push(der.element(NameTag.ip, addressBytes(host)));
    else if (isAscii(Buffer.from(host)))
      domains.push(der.element(NameTag.domain, Buffer.from(host)));
    else throw new CryptoError(`host name "${host}" is not ASCII; write it in Punycode`);
  }
  return der.sequence(...domains, ...addresses);
}

/** Sorts hosts as Fabric CA does: IP addresses, mailboxes and URIs, and the rest as DNS names. */
export function classifyHosts(hosts: readonly string[]): GeneralNames {
  const emails: string[] = [];
  const domains: string[] = [];
  const uris: string[] = [];
  const addresses: Buffer[] = [];
  for (const host of hosts) {
    if (!isAscii(Buffer.from(host))) {
      throw new CryptoError(`host name "${host}" is not ASCII; write it in Punycode`);
    }
    if (isAddress(host)) addresses.push(addressBytes(host));
    else if (host.includes('@') && parseMailbox(host)?.domain) emails.push(host);
    else if (/^(?:[a-z][a-z0-9+.-]*:|\/)/i.test(host) && uriHost(host) !== undefined)
      uris.push(host);
    else if (host !== '') domains.push(host);
  }
  return { emails, domains, uris, addresses };
}

/** Undefined if there are no names, since the extension may not be empty. */
export function encodeGeneralNames(names: GeneralNames): Buffer | undefined {
  const texts = (tag: number, values: readonly string[]): Buffer[] =>
    values.map((value) => der.element(tag, Buffer.from(value)));
  const elements = [
    ...texts(NameTag.domain, names.domains),
    ...texts(NameTag.email, names.emails),
    ...names.addresses.map((address) => der.element(NameTag.ip, address)),
    ...texts(NameTag.uri, names.uris),
  ];
  return elements.length === 0 ? undefined : der.element(Tag.sequence, Buffer.concat(elements));
}

export function isAddress(host: string): boolean {
  return isIPv4(host) || (isIPv6(host) && !host.includes('%'));
}

/** Empty, or labels of visible ASCII joined by dots. */
export function isDomain(name: string): boolean {
  return name === '' || name.split('.').every((label) => /^[!-~]+$/.test(label));
}

export function parseMailbox(text: string): Mailbox | undefined {
  const quoted = text.startsWith('"');
  const [, escaped, domain] = (quoted ? QUOTED_LOCAL_PART : PLAIN_LOCAL_PART).exec(text) ?? [];
  if (escaped === undefined || domain === undefined || !isDomain(domain)) return undefined;
  const local = escaped.replace(/\\(.)/gs, '$1');
  if (!quoted && local.split('.').includes('')) return undefined;
  return { local, domain: domain.toLowerCase() };
}

/** A URI's host and port, empty if it has none; undefined if Go's `url.Parse` refuses the URI. */
export function uriHost(uri: string): string | undefined {
  const [, target = '', fragment = ''] = /^([^#]*)(.*)$/s.exec(uri) ?? [];
  if (/[^ -~]/.test(target) || BAD_ESCAPE.test(fragment)) return undefined;
  const [, scheme, rest = ''] = /^(?:([a-z][a-z0-9+.-]*):)?([^?]*)/i.exec(target) ?? [];
  if (scheme !== undefined && !rest.startsWith('/')) return '';
  if (BAD_ESCAPE.test(rest) || /^[^/]*:/.test(rest)) return undefined;

  const authority = /^\/\/([^/]*)/.exec(rest)?.[1] ?? '';
  const at = authority.lastIndexOf('@');
  const host = authority.slice(at + 1);
  if (!USER_INFO.test(authority.slice(0, at + 1))) return undefined;
  const literal = /^\[([^\]]*)\](?::\d*)?$/.exec(host)?.[1];
  if (literal !== undefined) return isIPv6(literal) ? host : undefined;
  const colon = /^https?$/i.test(scheme ?? '') ? host.indexOf(':') : host.lastIndexOf(':');
  return HOST.test(host) && (colon < 0 || /^:\d*$/.test(host.slice(colon))) ? host : undefined;
}

function addressBytes(address: string): Buffer {
  if (isIPv4(address)) return Buffer.from(address.split('.').map(Number));
  // The URL parser rewrites an embedded IPv4 tail as two hexadecimal groups.
  const [head = '', tail = ''] = new URL(`http://[${address}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.replace(/([0-9a-f]+):?/g, (_, group: string) => group.padStart(4, '0')));
  const hex = head.padEnd(32 - tail.length, '0') + tail;
  return Buffer.from(hex.replace(IPV4_MAPPED_PREFIX, ''), 'hex');
}
