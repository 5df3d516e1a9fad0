// What connection.json holds. Certificates and keys are given as paths.
import type { Peer } from '../peer/start.js';
import type { Each, Member, Organization } from './material.js';
import { LOOPBACK } from './nodes.js';

export interface NodeConnection {
  readonly address: string;
  readonly tlsRootCert: string;
  readonly operations: string;
}

export type UserConnection = Omit<Member, 'organizationMsp' | 'tlsRootCert'>;

export interface OrganizationConnection {
  readonly mspId: string;
  readonly peer: NodeConnection;
  readonly user: UserConnection;
  readonly admin: UserConnection;
}

/** The first organisation's part is at the top too, for clients that need only one. */
export interface Connection extends OrganizationConnection {
  readonly channel: string;
  readonly chaincode: string;
  readonly orderer: NodeConnection;
  readonly organizations: Each<OrganizationConnection>;
}

export function nodeConnection(node: Peer, { tlsRootCert }: Member): NodeConnection {
  return {
    // The SDKs send the host as the TLS server name, which should not be an IP address.
    address: node.address.replace(LOOPBACK, 'localhost'),
    tlsRootCert,
    operations: `http://${node.operationsAddress}`,
  };
}

export function organizationConnection(
  node: Peer,
  { peer, user, admin }: Organization,
): OrganizationConnection {
  return {
    mspId: peer.mspId,
    peer: nodeConnection(node, peer),
    user: userConnection(user),
    admin: userConnection(admin),
  };
}

function userConnection(member: Member): UserConnection {
  const { mspId, msp, certificate, privateKey, tlsCertificate, tlsKey } = member;
  return { mspId, msp, certificate, privateKey, tlsCertificate, tlsKey };
}
