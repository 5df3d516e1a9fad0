// The key material of a development network, and where each part of it lies.
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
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
  /** Only nodes have these two. */
  readonly tlsCertificate: string;
  readonly tlsKey: string;
}

export type Material = Readonly<Record<'orderer' | 'peer' | 'admin' | 'user', Member>>;

const ORDERERS = { mspId: 'OrdererMSP', domain: 'example.com', folder: 'ordererOrganizations' };
const PEERS = { mspId: 'Org1MSP', domain: 'org1.example.com', folder: 'peerOrganizations' };
const LOOPBACK_NAMES = ['localhost', '127.0.0.1'];

/** Makes the material in `folder`, unless an earlier run did. */
export function ensureMaterial(folder: string): Material {
  if (!existsSync(folder)) generate(folder);
  const member = (organization: typeof PEERS, kind: string, name: string): Member => {
    const root = join(folder, organization.folder, organization.domain);
    const home = join(root, kind, name);
    return {
      mspId: organization.mspId,
      msp: join(home, 'msp'),
      certificate: join(home, 'msp/signcerts', `${name}-cert.pem`),
      privateKey: join(home, 'msp/keystore/priv_sk'),
      organizationMsp: join(root, 'msp'),
      tlsRootCert: join(home, 'tls/ca.crt'),
      tlsCertificate: join(home, 'tls/server.crt'),
      tlsKey: join(home, 'tls/server.key'),
    };
  };
  return {
    orderer: member(ORDERERS, 'orderers', `orderer0.${ORDERERS.domain}`),
    peer: member(PEERS, 'peers', `peer0.${PEERS.domain}`),
    admin: member(PEERS, 'users', `Admin@${PEERS.domain}`),
    user: member(PEERS, 'users', `User1@${PEERS.domain}`),
  };
}

/** Under another name until it is whole, so that an interrupted run leaves nothing half made. */
function generate(folder: string): void {
  const draft = `${folder}.draft`;
  const oneNode = { enableNodeOUs: true, template: { count: 1, sans: LOOPBACK_NAMES } };
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true, mode: 0o700 });
  generateCryptoMaterial(
    {
      ordererOrgs: [{ domain: ORDERERS.domain, ...oneNode }],
      peerOrgs: [{ domain: PEERS.domain, ...oneNode, users: { count: 1 } }],
    },
    draft,
  );
  renameSync(draft, folder);
}
