import { isMapping, parseYaml } from '../../runtime/yaml.js';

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

/** Reads the YAML form. Fabric passes over keys that it has no use for; `warn` hears of each. */
export function parseCryptoConfig(
  text: string,
  fileName: string,
  warn: (message: string) => void,
): CryptoConfig {
  const document = parseYaml(text, fileName, { scalarsAsText: true });
  return Section.read(document, { fileName, path: '', warn }, (root) => ({
    ordererOrgs: root.sections('OrdererOrgs', readOrg),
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
    specs: org.sections('Specs', (spec) => ({ ...readHost(spec), sans: spec.texts('SANS') })),
    template: org.section('Template', (template) => ({
      count: template.count('Count'),
      start: template.count('Start'),
      hostname: template.text('Hostname'),
      sans: template.texts('SANS'),
      ...readKey(template),
    })),
  };
}

function readCa(ca: Section): CaSpec {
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

interface Place {
  readonly fileName: string;
  readonly path: string;
  readonly warn: (message: string) => void;
}

/** A YAML mapping whose values are taken by type, and which knows the keys that nobody took. */
class Section {
  readonly #untaken: Map<string, unknown>;
  readonly #place: Place;

  static read<T>(value: unknown, place: Place, read: (section: Section) => T): T {
    const section = new Section(value ?? {}, place);
    const result = read(section);
    for (const key of section.#untaken.keys()) {
      place.warn(`${describe(section.#at(key))} has no effect`);
    }
    return result;
  }

  private constructor(value: unknown, place: Place) {
    if (!isMapping(value)) throw new Error(`${describe(place)} must be a mapping`);
    this.#untaken = new Map(Object.entries(value));
    this.#place = place;
  }

  text(key: string): string {
    return asText(this.#take(key), this.#at(key));
  }

  count(key: string): number {
    const text = this.text(key);
    if (/^\d{0,15}$/.test(text)) return Number(text);
    throw new Error(`${describe(this.#at(key))} must be a whole number, 0 or more`);
  }

  flag(key: string): boolean {
    const text = this.text(key);
    if (/^(true|y|yes|on)$/i.test(text)) return true;
    if (/^(false|n|no|off|)$/i.test(text)) return false;
    throw new Error(`${describe(this.#at(key))} must be true or false`);
  }

  texts(key: string): string[] {
    return this.#list(key, asText);
  }

  section<T>(key: string, read: (section: Section) => T): T {
    return Section.read(this.#take(key), this.#at(key), read);
  }

  sections<T>(key: string, read: (section: Section) => T): T[] {
    return this.#list(key, (item, place) => Section.read(item, place, read));
  }

  #list<T>(key: string, read: (item: unknown, place: Place) => T): T[] {
    const items = this.#take(key) ?? [];
    if (!Array.isArray(items)) throw new Error(`${describe(this.#at(key))} must be a list`);
    return items.map((item, i) => read(item, this.#at(`${key}[${String(i)}]`)));
  }

  #take(key: string): unknown {
    const value = this.#untaken.get(key);
    this.#untaken.delete(key);
    return value;
  }

  #at(key: string): Place {
    const { path } = this.#place;
    return { ...this.#place, path: path === '' ? key : `${path}.${key}` };
  }
}

function asText(value: unknown, place: Place): string {
  const text = value ?? '';
  if (typeof text === 'string') return text;
  throw new Error(`${describe(place)} must be text; quote a value that starts with "{{"`);
}

function describe({ fileName, path }: Place): string {
  return path === '' ? fileName : `${fileName}: ${path}`;
}
