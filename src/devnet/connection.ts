// What connection.json holds. Certificates and keys are given as paths.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Endpoint } from '../admin/peer/connection.js';
import type { CaEndpoint } from '../ca/protocol/client.js';
import type { Authority } from './material.js';
import type { Each } from './shape.js';

/** The nodes share one thread, so on a busy machine a slow answer is no sign of a fault. */
export const PATIENCE_MS = 60_000;

export interface NodeConnection {
  /** Such as `peer0.org1.example.com`. */
  readonly name: string;
  readonly address: string;
  /** Absent without TLS. */
  readonly tlsRootCert?: string;
  readonly operations: string;
}

export interface UserConnection {
  /** Such as `User1@org1.example.com`. */
  readonly name: string;
  readonly mspId: string;
  readonly msp: string;
  readonly certificate: string;
  readonly privateKey: string;
  readonly tlsCertificate: string;
  readonly tlsKey: string;
}

export interface CaConnection {
  /** Such as `ca-org1`. */
  readonly name: string;
  /** Such as `ca.org1.example.com`, under which connection profiles list it. */
  readonly host: string;
  readonly url: string;
  /** Absent without TLS. */
  readonly tlsRootCert?: string;
  readonly operations: string;
  /** It may register and revoke anyone. `home` is a client's folder, in which it is enrolled. */
  readonly registrar: { readonly name: string; readonly secretFile: string; readonly home: string };
}

export interface OrganizationConnection {
  readonly name: string;
  readonly mspId: string;
  /** The first of `peers`. */
  readonly peer: NodeConnection;
  /** The first of `users`. */
  readonly user: UserConnection;
  readonly admin: UserConnection;
  readonly peers: Each<NodeConnection>;
  readonly users: Each<UserConnection>;
  readonly ca: Authority;
  /** The server that issues under `ca`, if the network has them. */
  readonly caServer?: CaConnection;
  /** Its connection profile, in each form, and a wallet of its identities. */
  readonly profile: { readonly json: string; readonly yaml: string; readonly wallet: string };
  /** A shell script that points the `peer` command at it. */
  readonly env: string;
}

export interface ChannelConnection {
  readonly name: string;
  /** By MSP ID. */
  readonly organizations: Each<string>;
  readonly chaincodes: readonly string[];
}

/** The first member of `channel` is at the top too, for clients that need only one. */
export interface Connection extends OrganizationConnection {
  /** The first that has `chaincode`. */
  readonly channel: string;
  /** The first that was deployed, or empty. */
  readonly chaincode: string;
  /** The first of `orderers`. */
  readonly orderer: NodeConnection;
  readonly organizations: Each<OrganizationConnection>;
  readonly orderers: Each<NodeConnection>;
  readonly channels: Each<ChannelConnection>;
  /** One for each chaincode on each of its channels. */
  readonly chaincodes: readonly { readonly name: string; readonly channel: string }[];
  readonly tls: boolean;
  /** Of the process that wrote it. */
  readonly pid: number;
}

/** How `user` reaches a node. */
export function endpointOf(
  { address, tlsRootCert }: NodeConnection,
  { tlsCertificate, tlsKey }: Pick<UserConnection, 'tlsCertificate' | 'tlsKey'>,
): Endpoint {
  const endpoint = { address, connectTimeoutMs: PATIENCE_MS };
  if (!tlsRootCert) return endpoint;
  const keyPair = { certificate: readFileSync(tlsCertificate), key: readFileSync(tlsKey) };
  return { ...endpoint, tls: { roots: [readFileSync(tlsRootCert)], keyPair } };
}

export function caEndpointOf({ url, name, tlsRootCert }: CaConnection): CaEndpoint {
  return { url, caName: name, ...(tlsRootCert && { tls: { roots: [readFileSync(tlsRootCert)] } }) };
}

export function registrarMsp({ registrar }: CaConnection): string {
  return join(registrar.home, 'msp');
}

export function registrarLogin({ registrar }: CaConnection): { name: string; secret: string } {
  return { name: registrar.name, secret: readFileSync(registrar.secretFile, 'utf8').trim() };
}

/** A path or a name as one word of a POSIX shell. */
export function shellQuoted(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}
