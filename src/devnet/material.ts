// The key material of a development network, and where each part of it lies.
import { createPrivateKey } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { OrgSpec } from '../admin/cryptogen/config.js';
import { generateCryptoMaterial } from '../admin/cryptogen/generate.js';
import { parsePemCertificate } from '../crypto/certificate.js';
import type { Issuer } from '../crypto/issuer.js';
import {
  type Each,
  mapEach,
  ORDERER_MSP_ID,
  type OrganizationShape,
  type Shape,
  times,
} from './shape.js';

export interface Member {
  /** Such as `peer0.org1.example.com` or `User1@org1.example.com`. */
  readonly name: string;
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

/** The paths of a CA's PEM files. */
export interface Authority {
  readonly certificate: string;
  readonly privateKey: string;
}

export interface Organization {
  readonly name: string;
  readonly mspId: string;
  readonly domain: string;
  readonly ca: Authority;
  readonly tlsCa: Authority;
  readonly peers: Each<Member>;
  readonly users: Each<Member>;
  readonly admin: Member;
  /** The first of `peers`. */
  readonly peer: Member;
  /** The first of `users`. */
  readonly user: Member;
}

export interface Material {
  readonly organizations: Each<Organization>;
  readonly orderers: Each<Member>;
  /** The first of `orderers`. */
  readonly orderer: Member;
}

interface Home {
  readonly mspId: string;
  readonly root: string;
}

const DOMAIN = 'example.com';
const LOOPBACK_NAMES = ['localhost', '127.0.0.1'];

/** Makes in `folder` whatever earlier runs have not. */
export function ensureMaterial(folder: string, shape: Shape): Material {
  generate(folder, shape);
  const home = { mspId: ORDERER_MSP_ID, root: join(folder, 'ordererOrganizations', DOMAIN) };
  const orderers = times(shape.orderers, (at) =>
    memberOf(home, 'orderers', `orderer${at}.${DOMAIN}`),
  );
  const organizations = mapEach(shape.organizations, (it) => organizationOf(folder, it));
  return { organizations, orderers, orderer: orderers[0] };
}

export function issuerOf({ certificate, privateKey }: Authority): Issuer {
  return {
    certificate: parsePemCertificate(readFileSync(certificate)),
    privateKey: createPrivateKey(readFileSync(privateKey)),
  };
}

function organizationOf(folder: string, shape: OrganizationShape): Organization {
  const { name, mspId } = shape;
  const domain = domainOf(shape);
  const home = { mspId, root: join(folder, 'peerOrganizations', domain) };
  const authority = (kind: string): Authority => ({
    certificate: join(home.root, kind, `${kind}.${domain}-cert.pem`),
    privateKey: join(home.root, kind, 'priv_sk'),
  });
  const peers = times(shape.peers, (at) => memberOf(home, 'peers', `peer${at}.${domain}`));
  const users = times(shape.users, (at) => memberOf(home, 'users', `User${at + 1}@${domain}`));
  const admin = memberOf(home, 'users', `Admin@${domain}`);
  const members = { peers, users, admin, peer: peers[0], user: users[0] };
  return { name, mspId, domain, ca: authority('ca'), tlsCa: authority('tlsca'), ...members };
}

function domainOf({ name }: OrganizationShape): string {
  return `${name.toLowerCase()}.${DOMAIN}`;
}

function memberOf({ mspId, root }: Home, kind: string, name: string): Member {
  const home = join(root, kind, name);
  const side = kind === 'users' ? 'client' : 'server';
  return {
    name,
    mspId,
    msp: join(home, 'msp'),
    certificate: join(home, 'msp/signcerts', `${name}-cert.pem`),
    privateKey: join(home, 'msp/keystore/priv_sk'),
    organizationMsp: join(root, 'msp'),
    tlsRootCert: join(home, 'tls/ca.crt'),
    tlsCertificate: join(home, `tls/${side}.crt`),
    tlsKey: join(home, `tls/${side}.key`),
  };
}

/** At first under another name, so that an interrupted run leaves nothing half made. */
function generate(folder: string, shape: Shape): void {
  const nodes = (count: number): Omit<OrgSpec, 'domain'> => ({
    enableNodeOUs: true,
    template: { count, sans: LOOPBACK_NAMES },
  });
  const config = {
    ordererOrgs: [{ domain: DOMAIN, ...nodes(shape.orderers) }],
    peerOrgs: shape.organizations.map((it) => ({
      domain: domainOf(it),
      ...nodes(it.peers),
      users: { count: it.users },
    })),
  };
  if (existsSync(folder)) {
    generateCryptoMaterial(config, folder);
    return;
  }
  const draft = `${folder}.draft`;
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true, mode: 0o700 });
  generateCryptoMaterial(config, draft);
  renameSync(draft, folder);
}
