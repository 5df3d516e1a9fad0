// An organisation's CA server. It signs with the root that made the organisation's other
// identities, so the channels need no change for what it issues to be a member.
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { enroll } from '../../admin/ca/enroll.js';
import { type CaSettings, caSettings } from '../../ca/settings.js';
import { startCa } from '../../ca/start.js';
import { parsePemCertificate } from '../../crypto/certificate.js';
import { CryptoError } from '../../crypto/errors.js';
import { issueTlsCredential } from '../../crypto/issuer.js';
import { messageOf } from '../../wire/errors.js';
import { type CaConnection, caEndpointOf, registrarLogin, registrarMsp } from '../connection.js';
import { caFolder, replaceFile } from '../folder.js';
import { issuerOf, type Organization } from '../material.js';
import { LOOPBACK } from '../ports.js';
import type { Enlist, Plan } from '../start-nodes.js';

const REGISTRAR = 'admin';
const SECRET_BYTES = 16;
const SECRET_FILE = 'registrar-secret';
/** Fabric CA's own sample has these under `org1`, and sample applications register into them. */
const DEPARTMENTS = ['department1', 'department2'];
/** So that the registrar's certificate does not run out while the network runs. */
const RENEWAL_MARGIN_MS = 30 * 24 * 3_600_000;
const PRIVATE = { mode: 0o600, flush: true };

/** Resolves once the server listens and its registrar is enrolled. */
export async function startDevCa(
  plan: Plan,
  owner: Organization,
  index: number,
  enlist: Enlist,
): Promise<CaConnection> {
  const home = join(plan.folder, caFolder(index));
  mkdirSync(home, { recursive: true, mode: 0o700 });
  const settings = devCaSettings(plan, owner, index, home);
  const server = await startCa(settings, { logging: plan.logging });
  enlist(server);
  const { tls } = plan.shape;
  const connection = {
    name: settings.ca.name,
    host: hostOf(owner),
    url: `${tls ? 'https' : 'http'}://${server.address.replace(LOOPBACK, 'localhost')}`,
    ...(tls && { tlsRootCert: owner.tlsCa.certificate }),
    operations: `http://${server.operationsAddress}`,
    registrar: {
      name: REGISTRAR,
      secretFile: join(home, SECRET_FILE),
      home: join(home, 'registrar'),
    },
  };
  ensureClientSettings(connection.registrar.home);
  // The network is of use without it, and the cause is most likely the developer's own experiment.
  await enrollRegistrar(connection).catch((error: unknown) => {
    const problem = `Cannot enroll ${REGISTRAR} at ${connection.name}: ${messageOf(error)}`;
    plan.logging.logger('devnet').warn(`${problem}. To start this CA afresh, delete ${home}`);
  });
  return connection;
}

function hostOf({ domain }: Organization): string {
  return `ca.${domain}`;
}

function devCaSettings(plan: Plan, owner: Organization, index: number, home: string): CaSettings {
  const ports = plan.ports.ca(index);
  const stem = owner.name.toLowerCase();
  return caSettings(
    {
      address: LOOPBACK,
      port: ports.main,
      boot: `${REGISTRAR}:${ensureSecret(join(home, SECRET_FILE))}`,
      ca: { name: `ca-${stem}`, certfile: owner.ca.certificate, keyfile: owner.ca.privateKey },
      affiliations: [stem, ...DEPARTMENTS.map((it) => `${stem}.${it}`)],
      cfg: { identities: { allowremove: true }, affiliations: { allowremove: true } },
      ...(plan.shape.tls && { tls: { enabled: true, ...writeTlsFiles(owner, home) } }),
      operations: { listenAddress: `${LOOPBACK}:${ports.operations}` },
      metrics: { provider: 'prometheus' },
    },
    home,
  );
}

/** Not a well-known one: it can make an admin, who can have a peer run any code as this user. */
function ensureSecret(file: string): string {
  if (!existsSync(file)) replaceFile(file, randomBytes(SECRET_BYTES).toString('hex'), PRIVATE);
  return readFileSync(file, 'utf8').trim();
}

/** From the organisation's TLS CA, which its clients trust already. */
function writeTlsFiles(owner: Organization, home: string): { certfile: string; keyfile: string } {
  const hosts = [hostOf(owner), 'localhost', LOOPBACK];
  const { certPem, keyPem } = issueTlsCredential(issuerOf(owner.tlsCa), hostOf(owner), hosts);
  const files = { certfile: join(home, 'tls-cert.pem'), keyfile: join(home, 'tls-key.pem') };
  replaceFile(files.certfile, certPem);
  replaceFile(files.keyfile, keyPem, { mode: 0o600 });
  return files;
}

/** Without this file, a client writes one that keeps the `-M` of its first enrolment for good. */
function ensureClientSettings(home: string): void {
  mkdirSync(home, { recursive: true });
  const file = join(home, 'fabric-ca-client-config.yaml');
  if (!existsSync(file)) replaceFile(file, 'mspdir: msp\n');
}

/** An `enroll` that names no folder puts someone else in the registrar's, which this undoes. */
async function enrollRegistrar(ca: CaConnection): Promise<void> {
  const mspDir = registrarMsp(ca);
  if (holdsRegistrar(join(mspDir, 'signcerts', 'cert.pem'))) return;
  await enroll({ ...caEndpointOf(ca), login: registrarLogin(ca), mspDir, nodeOus: true });
}

function holdsRegistrar(file: string): boolean {
  if (!existsSync(file)) return false;
  try {
    const { subject, notAfter } = parsePemCertificate(readFileSync(file));
    return subject.commonName === REGISTRAR && notAfter.getTime() > Date.now() + RENEWAL_MARGIN_MS;
  } catch (error) {
    if (error instanceof CryptoError) return false;
    throw error;
  }
}
