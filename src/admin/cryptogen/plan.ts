import type { KeyPairAlgorithm } from '../../crypto/keys.js';
import type { NameFields } from '../../crypto/x509/name.js';
import type { CaSpec, CryptoConfig, KeySpec, NodeSpec, OrgSpec } from './config.js';
import { renderName } from './name-template.js';

const MAX_MEMBERS_OF_A_KIND = 10_000;
/** Leaves room for `tls` and `-cert.pem` in a file name of 255 bytes. */
const MAX_NAME_BYTES = 240;

export type NodeKind = 'peer' | 'orderer';

export interface MemberPlan {
  readonly role: NodeKind | 'client' | 'admin';
  readonly name: string;
  readonly hosts: readonly string[];
  readonly algorithm: KeyPairAlgorithm;
}

/** An organisation with every name rendered and every default filled in. */
export interface OrgPlan {
  readonly kind: NodeKind;
  readonly domain: string;
  readonly nodeOUs: boolean;
  readonly caName: string;
  readonly caAlgorithm: KeyPairAlgorithm;
  /** The part of the subject that all its certificates share. */
  readonly subject: NameFields;
  readonly admin: MemberPlan;
  readonly members: readonly MemberPlan[];
}

/** Finds every fault in the configuration before a file is written. */
export function planOrganizations({ peerOrgs = [], ordererOrgs = [] }: CryptoConfig): OrgPlan[] {
  return [
    ...peerOrgs.map((org) => planOrg('peer', org)),
    ...ordererOrgs.map((org) => planOrg('orderer', org)),
  ];
}

function planOrg(kind: NodeKind, org: OrgSpec): OrgPlan {
  const { domain, ca = {}, specs = [], users = {} } = org;
  if (!domain) throw new Error(`${kind} organisation "${org.name ?? ''}" needs a Domain`);
  checkFileName(domain);
  const nodes = [...specs, ...expandTemplate(kind, org)].map((spec) =>
    planNode(kind, spec, domain),
  );
  const clients = indexes(kind === 'peer' ? users.count : 0, 1).map((index): MemberPlan => ({
    role: 'client',
    name: `User${String(index)}@${domain}`,
    hosts: [],
    algorithm: algorithmOf(users),
  }));
  return {
    kind,
    domain,
    nodeOUs: org.enableNodeOUs ?? false,
    caName: commonNameOf({ ...ca, hostname: ca.hostname || 'ca' }, domain),
    caAlgorithm: algorithmOf(ca),
    subject: sharedSubject(ca),
    admin: { role: 'admin', name: `Admin@${domain}`, hosts: [], algorithm: 'p256' },
    members: [...nodes, ...clients],
  };
}

function expandTemplate(kind: NodeKind, { domain, template = {} }: OrgSpec): NodeSpec[] {
  const pattern = template.hostname || '{{.Prefix}}{{.Index}}';
  return indexes(template.count, template.start ?? 0).map((index) => ({
    ...template,
    hostname: renderName(pattern, { Prefix: kind, Index: index, Domain: domain }),
  }));
}

function planNode(role: NodeKind, spec: NodeSpec, domain: string): MemberPlan {
  const { hostname = '', sans = [] } = spec;
  if (!hostname && !spec.commonName) throw new Error(`a node of ${domain} needs a Hostname`);
  const name = commonNameOf(spec, domain);
  const data = { Hostname: hostname, Domain: domain, CommonName: name };
  const hosts = [name, hostname, ...sans.map((san) => renderName(san, data))].filter(Boolean);
  const foreign = hosts.find((host) => /[^ -~]/.test(host));
  if (foreign !== undefined) {
    throw new Error(`host name ${JSON.stringify(foreign)} is not ASCII; write it in Punycode`);
  }
  return { role, name, hosts, algorithm: algorithmOf(spec) };
}

function commonNameOf({ hostname = '', commonName }: NodeSpec, domain: string): string {
  const data = { Hostname: hostname, Domain: domain, CommonName: '' };
  return checkFileName(renderName(commonName || '{{.Hostname}}.{{.Domain}}', data));
}

function sharedSubject(ca: CaSpec): NameFields {
  return {
    country: ca.country || 'US',
    province: ca.province || 'California',
    locality: ca.locality || 'San Francisco',
    streetAddress: ca.streetAddress,
    postalCode: ca.postalCode,
    organizationalUnits: ca.organizationalUnit ? [ca.organizationalUnit] : [],
  };
}

function algorithmOf({ publicKeyAlgorithm }: KeySpec): KeyPairAlgorithm {
  if (!publicKeyAlgorithm || /^ecdsa$/i.test(publicKeyAlgorithm)) return 'p256';
  if (/^ed25519$/i.test(publicKeyAlgorithm)) return 'ed25519';
  throw new Error(`PublicKeyAlgorithm "${publicKeyAlgorithm}" is unknown: use ecdsa or ed25519`);
}

function indexes(count: number | undefined, start: number): number[] {
  const length = count ?? 0;
  if (length > MAX_MEMBERS_OF_A_KIND) {
    throw new Error(
      `Count ${String(length)} is over the limit of ${String(MAX_MEMBERS_OF_A_KIND)}`,
    );
  }
  return Array.from({ length }, (_, i) => start + i);
}

/** Domains and common names become folder names, and must not lead out of the output folder. */
function checkFileName(name: string): string {
  if (/^\.{0,2}$|[/\\\p{Cc}]/u.test(name) || Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw new Error(
      `${JSON.stringify(name)} cannot name a folder: a Domain, Hostname or CommonName must be ` +
        `at most ${String(MAX_NAME_BYTES)} bytes, without slashes or control characters`,
    );
  }
  return name;
}
