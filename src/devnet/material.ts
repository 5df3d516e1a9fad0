// The key material of a development network, and where each part of it lies.
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { generateCryptoMaterial } from '../admin/cryptogen/generate.js';

export interface Member {
  readonly mspId: string;
  /** The member's own MSP folder, with its key. */
  readonly msp: string;
  readonly certificate: string;
  readonly privateKey: string;
  /** The MSP folder of its organisation, as a channel embeds it. */
  readonly organizationMsp: string;
  readonly tlsRootCert: string;
  readonly tlsCertificate: string;
  readonly tlsKey: string;
}

export type Organization = Readonly<Record<'peer' | 'admin' | 'user', Member>>;

/** One for each organisation, in order. There is always a first. */
export type Each<T> = readonly [T, ...T[]];

export interface Material {
  readonly orderer: Member;
  readonly organizations: Each<Organization>;
}

interface Naming {
  readonly mspId: string;
  readonly domain: string;
  readonly folder: string;
}

const ORDERERS = { mspId: 'OrdererMSP', domain: 'example.com', folder: 'ordererOrganizations' };
const PEERS_FOLDER = 'peerOrganizations';
const LOOPBACK_NAMES = ['localhost', '127.0.0.1'];

/** Makes the material in `folder`, unless an earlier run did. Without `orgs`, any count will do. */
export function ensureMaterial(folder: string, orgs: number | undefined): Material {
  if (!existsSync(folder)) generate(folder, orgs ?? 1);
  const count = readdirSync(join(folder, PEERS_FOLDER)).filter((it) => /^org\d/.test(it)).length;
  if (orgs !== undefined && orgs !== count) {
    throw new Error(
      `${dirname(folder)} holds a network made with --orgs ${count}, not ${orgs}; leave out ` +
        '--orgs to run it, choose another folder with --data, or delete this one',
    );
  }
  const organization = (naming: Naming): Organization => ({
    peer: memberOf(folder, naming, 'peers', `peer0.${naming.domain}`),
    admin: memberOf(folder, naming, 'users', `Admin@${naming.domain}`),
    user: memberOf(folder, naming, 'users', `User1@${naming.domain}`),
  });
  return {
    orderer: memberOf(folder, ORDERERS, 'orderers', `orderer0.${ORDERERS.domain}`),
    organizations: mapEach(peerOrganizations(count), organization),
  };
}

export function mapEach<T, U>([first, ...rest]: Each<T>, map: (it: T, at: number) => U): Each<U> {
  return [map(first, 0), ...rest.map((it, at) => map(it, at + 1))];
}

function peerOrganizations(count: number): Each<Naming> {
  const naming = (number: number): Naming => ({
    mspId: `Org${number}MSP`,
    domain: `org${number}.example.com`,
    folder: PEERS_FOLDER,
  });
  return [naming(1), ...Array.from({ length: count - 1 }, (_, at) => naming(at + 2))];
}

function memberOf(folder: string, organization: Naming, kind: string, name: string): Member {
  const root = join(folder, organization.folder, organization.domain);
  const home = join(root, kind, name);
  const side = kind === 'users' ? 'client' : 'server';
  return {
    mspId: organization.mspId,
    msp: join(home, 'msp'),
    certificate: join(home, 'msp/signcerts', `${name}-cert.pem`),
    privateKey: join(home, 'msp/keystore/priv_sk'),
    organizationMsp: join(root, 'msp'),
    tlsRootCert: join(home, 'tls/ca.crt'),
    tlsCertificate: join(home, `tls/${side}.crt`),
    tlsKey: join(home, `tls/${side}.key`),
  };
}

/** Under another name until it is whole, so that an interrupted run leaves nothing half made. */
function generate(folder: string, orgs: number): void {
  const draft = `${folder}.draft`;
  const oneNode = { enableNodeOUs: true, template: { count: 1, sans: LOOPBACK_NAMES } };
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true, mode: 0o700 });
  generateCryptoMaterial(
    {
      ordererOrgs: [{ domain: ORDERERS.domain, ...oneNode }],
      peerOrgs: peerOrganizations(orgs).map(({ domain }) => ({
        domain,
        ...oneNode,
        users: { count: 1 },
      })),
    },
    draft,
  );
  renameSync(draft, folder);
}
