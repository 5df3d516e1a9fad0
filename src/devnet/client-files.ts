// The files that clients read: connection.json, connection profiles, wallets and env files.
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';
import {
  type CaConnection,
  type Connection,
  type NodeConnection,
  type OrganizationConnection,
  registrarLogin,
  shellQuoted,
  type UserConnection,
} from './connection.js';
import { envFile, PROFILES_FOLDER, replaceFile } from './folder.js';
import type { Member, Organization } from './material.js';
import { LOOPBACK } from './ports.js';
import { type Each, mapEach } from './shape.js';

const SAMPLE_SETTINGS = fileURLToPath(new URL('../../sampleconfig', import.meta.url));

interface Listening {
  readonly address: string;
  readonly operationsAddress: string;
}

export function nodeConnection(node: Listening, member: Member, tls: boolean): NodeConnection {
  return {
    name: member.name,
    // The SDKs send the host as the TLS server name, which should not be an IP address.
    address: node.address.replace(LOOPBACK, 'localhost'),
    ...(tls && { tlsRootCert: member.tlsRootCert }),
    operations: `http://${node.operationsAddress}`,
  };
}

export function organizationConnection(
  { name, mspId, admin, users: members, ca }: Organization,
  peers: Each<NodeConnection>,
  folder: string,
): OrganizationConnection {
  const users = mapEach(members, userConnection);
  const stem = join(folder, PROFILES_FOLDER, name.toLowerCase());
  return {
    name,
    mspId,
    peer: peers[0],
    user: users[0],
    admin: userConnection(admin),
    peers,
    users,
    ca,
    profile: { json: `${stem}.json`, yaml: `${stem}.yaml`, wallet: `${stem}-wallet` },
    env: join(folder, envFile(name)),
  };
}

function userConnection(member: Member): UserConnection {
  const { name, mspId, msp, certificate, privateKey, tlsCertificate, tlsKey } = member;
  return { name, mspId, msp, certificate, privateKey, tlsCertificate, tlsKey };
}

export function writeConnection(file: string, connection: Connection): void {
  replaceFile(file, jsonOf(connection));
}

export function writeOrganizationFiles(connection: Connection): void {
  for (const organization of connection.organizations) {
    const { profile, env, admin, users } = organization;
    mkdirSync(profile.wallet, { recursive: true, mode: 0o700 });
    for (const user of [admin, ...users]) {
      const label = user.name.replace(/@.*/, '');
      replaceFile(join(profile.wallet, `${label}.id`), walletEntry(user), { mode: 0o600 });
    }
    const document = connectionProfile(connection, organization);
    const yaml = stringify(document, { aliasDuplicateObjects: false, lineWidth: 0 });
    // With a CA, it holds the registrar's secret.
    const options = organization.caServer && { mode: 0o600 };
    replaceFile(profile.json, jsonOf(document), options);
    replaceFile(profile.yaml, yaml, options);
    replaceFile(env, shellScript(connection, organization));
  }
}

function walletEntry({ mspId, certificate, privateKey }: UserConnection): string {
  const credentials = { certificate: textOf(certificate), privateKey: textOf(privateKey) };
  return jsonOf({ credentials, mspId, type: 'X.509', version: 1 });
}

/** Fabric's common connection profile. It lists every node, so it works without discovery too. */
function connectionProfile(connection: Connection, client: OrganizationConnection): object {
  const { organizations, orderers, channels } = connection;
  const names = (nodes: readonly NodeConnection[]): string[] => nodes.map(({ name }) => name);
  const peersOf = (mspIds: readonly string[]): NodeConnection[] =>
    organizations.flatMap(({ mspId, peers }) => (mspIds.includes(mspId) ? peers : []));
  const roles = { endorsingPeer: true, chaincodeQuery: true, ledgerQuery: true, eventSource: true };
  return {
    name: `ledgerd-${client.name.toLowerCase()}`,
    version: '1.0.0',
    client: { organization: client.name },
    organizations: byName(organizations, ({ mspId, peers, caServer }) => ({
      mspid: mspId,
      peers: names(peers),
      ...(caServer && { certificateAuthorities: [caServer.host] }),
    })),
    peers: byName(
      organizations.flatMap(({ peers }) => peers),
      nodeProfile,
    ),
    orderers: byName(orderers, nodeProfile),
    channels: byName(
      channels.filter((it) => it.organizations.includes(client.mspId)),
      (it) => ({
        orderers: names(orderers),
        peers: byName(peersOf(it.organizations), () => roles),
      }),
    ),
    ...(client.caServer && { certificateAuthorities: caProfiles(organizations, client) }),
  };
}

/** Only the client's own registrar is given. */
function caProfiles(
  all: readonly OrganizationConnection[],
  client: OrganizationConnection,
): object {
  const servers = all.flatMap(({ caServer }) => caServer ?? []);
  return Object.fromEntries(
    servers.map((ca) => [ca.host, caProfile(ca, ca.name === client.caServer?.name)] as const),
  );
}

function caProfile(ca: CaConnection, isOwn: boolean): object {
  const { url, name, tlsRootCert } = ca;
  const { name: enrollId, secret: enrollSecret } = registrarLogin(ca);
  return {
    url,
    caName: name,
    ...(tlsRootCert && { tlsCACerts: { pem: [textOf(tlsRootCert)] } }),
    httpOptions: { verify: true },
    ...(isOwn && { registrar: [{ enrollId, enrollSecret }] }),
  };
}

function nodeProfile({ address, tlsRootCert }: NodeConnection): object {
  if (!tlsRootCert) return { url: `grpc://${address}` };
  return { url: `grpcs://${address}`, tlsCACerts: { pem: textOf(tlsRootCert) } };
}

function shellScript(connection: Connection, organization: OrganizationConnection): string {
  const { orderer, channel, channels, tls } = connection;
  const { name, mspId, admin, peer, caServer } = organization;
  const own = channels.filter((it) => it.organizations.includes(mspId)).map((it) => it.name);
  // An empty value replaces what the file of another network may have set.
  const variables = {
    FABRIC_CFG_PATH: SAMPLE_SETTINGS,
    CORE_PEER_LOCALMSPID: mspId,
    CORE_PEER_MSPCONFIGPATH: admin.msp,
    CORE_PEER_ADDRESS: peer.address,
    CORE_PEER_TLS_ENABLED: String(tls),
    CORE_PEER_TLS_ROOTCERT_FILE: peer.tlsRootCert ?? '',
    ORDERER_ADDRESS: orderer.address,
    ORDERER_CA: orderer.tlsRootCert ?? '',
    CHANNEL_NAME: own.includes(channel) ? channel : (own[0] ?? ''),
    ...(caServer && {
      FABRIC_CA_CLIENT_HOME: caServer.registrar.home,
      FABRIC_CA_CLIENT_URL: caServer.url,
      FABRIC_CA_CLIENT_TLS_CERTFILES: caServer.tlsRootCert ?? '',
    }),
  };
  const lines = Object.entries(variables).map(
    ([variable, value]) => `export ${variable}=${shellQuoted(value)}\n`,
  );
  return `# Source this, and "peer" acts as the admin of ${name}.\n${lines.join('')}`;
}

function byName<T extends { readonly name: string }>(
  items: readonly T[],
  valueOf: (item: T) => unknown,
): object {
  return Object.fromEntries(items.map((item) => [item.name, valueOf(item)]));
}

function textOf(file: string): string {
  return readFileSync(file, 'utf8');
}

function jsonOf(value: object): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}
