import { Section } from '../../runtime/yaml-section.js';
import { parseYaml } from '../../runtime/yaml.js';

const SUBJECT_KEYS = [
  'Country',
  'Province',
  'Locality',
  'OrganizationalUnit',
  'StreetAddress',
  'PostalCode',
];

/** What `crypto-config.yaml` describes. Empty text and absent values mean the same. */
export interface CryptoConfig {
  readonly ordererOrgs?: readonly OrgSpec[];
  readonly peerOrgs?: readonly OrgSpec[];
}

export interface OrgSpec {
  /** A label for the reader; the domain names the organisation in files and certificates. */
  readonly name?: string;
  readonly domain: string;
  readonly enableNodeOUs?: boolean;
  readonly ca?: CaSpec;
  readonly specs?: readonly NodeSpec[];
  readonly template?: NodeTemplate;
  /** Users besides the admin. Orderer organisations have none. */
  readonly users?: KeySpec & { readonly count?: number };
}

export interface KeySpec {
  /** `ecdsa` (the default) or `ed25519`. */
  readonly publicKeyAlgorithm?: string;
}

export interface NodeSpec extends KeySpec {
  readonly hostname?: string;
  /** A template over `.Hostname` and `.Domain`. */
  readonly commonName?: string;
  /** Templates over `.Hostname`, `.Domain` and `.CommonName`. */
  readonly sans?: readonly string[];
}

/** The address and unit also go into every certificate that the CA issues. */
export interface CaSpec extends Omit<NodeSpec, 'sans'> {
  readonly country?: string;
  readonly province?: string;
  readonly locality?: string;
  readonly organizationalUnit?: string;
  readonly streetAddress?: string;
  readonly postalCode?: string;
}

export interface NodeTemplate extends Omit<NodeSpec, 'commonName'> {
  readonly count?: number;
  readonly start?: number;
  /** A template over `.Prefix`, `.Index` and `.Domain`. */
  readonly hostname?: string;
}

/** Reads the YAML form, whose keys match in any case. `warn` hears of each that has no effect. */
export function parseCryptoConfig(
  text: string,
  fileName: string,
  warn: (message: string) => void,
): CryptoConfig {
  const document = parseYaml(text, fileName, { scalarsAsText: true, warn });
  return Section.read(document, { fileName, warn }, (root) => ({
    ordererOrgs: root.sections('OrdererOrgs', (org) => {
      org.passOver(['Users'], 'an orderer organisation has only its admin');
      return readOrg(org);
    }),
    peerOrgs: root.sections('PeerOrgs', (org) => ({
      ...readOrg(org),
      users: org.section('Users', (users) => ({ count: users.count('Count'), ...readKey(users) })),
    })),
  }));
}

function readOrg(org: Section): OrgSpec {
  return {
    name: org.text('Name'),
    domain: org.text('Domain'),
    enableNodeOUs: org.flag('EnableNodeOUs'),
    ca: org.section('CA', readCa),
    specs: org.sections('Specs', readNode),
    template: org.section('Template', (template) => ({
      count: template.count('Count'),
      start: template.count('Start'),
      hostname: template.text('Hostname'),
      sans: template.texts('SANS'),
      ...readKey(template),
    })),
  };
}

function readNode(node: Section): NodeSpec {
  node.passOver(SUBJECT_KEYS, "a node's certificate takes it from CA");
  return { ...readHost(node), sans: node.texts('SANS') };
}

function readCa(ca: Section): CaSpec {
  ca.passOver(['SANS'], "a CA's certificate names no hosts");
  return {
    ...readHost(ca),
    country: ca.text('Country'),
    province: ca.text('Province'),
    locality: ca.text('Locality'),
    organizationalUnit: ca.text('OrganizationalUnit'),
    streetAddress: ca.text('StreetAddress'),
    postalCode: ca.text('PostalCode'),
  };
}

function readHost(host: Section): Omit<NodeSpec, 'sans'> {
  return { hostname: host.text('Hostname'), commonName: host.text('CommonName'), ...readKey(host) };
}

function readKey(section: Section): KeySpec {
  return { publicKeyAlgorithm: section.text('PublicKeyAlgorithm') };
}
