// An OpenLDAP server of the test's own, on loopback, with its files in a temporary folder.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createTlsAuthority, issueTlsCredential } from '../../src/crypto/issuer.js';
import { freePort, launch, succeed } from './processes.js';

export const BASE = 'dc=example,dc=org';
export const READER_PASSWORD = 'r/e@d#er%';
const READER = `cn=reader,${BASE}`;

/** Entries by their DN below the base. Only the reader may search, and `ldaps` is mutual TLS. */
export async function startSlapd(entries: Record<string, Record<string, string | string[]>>) {
  const dir = mkdtempSync(join(tmpdir(), 'ledgerd-slapd-'));
  const write = (name: string, content: string | Buffer) => {
    writeFileSync(join(dir, name), content);
    return join(dir, name);
  };
  const ca = createTlsAuthority('directory CA');
  const [server, client] = ['server', 'client'].map((name) => {
    const { certPem, keyPem } = issueTlsCredential(ca, name, ['127.0.0.1']);
    return { certfile: write(`${name}.pem`, certPem), keyfile: write(`${name}.key`, keyPem) };
  });
  const root = write('ca.pem', ca.certPem);
  const config = write(
    'slapd.conf',
    [
      ...['core', 'cosine', 'inetorgperson'].map((it) => `include /etc/ldap/schema/${it}.schema`),
      ...['modulepath /usr/lib/ldap', 'moduleload back_mdb', 'loglevel 0'],
      // As Active Directory does, it takes a DN with an empty password for an anonymous bind.
      'allow bind_anon_dn',
      ...[`TLSCACertificateFile ${root}`, 'TLSVerifyClient demand'],
      ...[`TLSCertificateFile ${server.certfile}`, `TLSCertificateKeyFile ${server.keyfile}`],
      ...['database mdb', `suffix ${BASE}`, `directory ${dir}`, 'dbnosync'],
      ...[`rootdn ${READER}`, `rootpw ${READER_PASSWORD}`, 'access to * by anonymous auth', ''],
    ].join('\n'),
  );
  await succeed('/usr/sbin/slapadd', ['-f', config, '-l', write('all.ldif', ldif(entries))]);

  const ports = { ldap: await freePort(), ldaps: await freePort() };
  const listeners = Object.entries(ports).map(([scheme, port]) => `${scheme}://127.0.0.1:${port}`);
  async function start() {
    const args = ['-f', config, '-h', listeners.join(' '), '-d', 'none'];
    const process = launch('/usr/sbin/slapd', args, { keep: true });
    await process.waitFor(/slapd starting/);
    return process;
  }
  let running = await start();
  return {
    tls: { certfiles: [root], client },
    url: (scheme: keyof typeof ports = 'ldap', password = READER_PASSWORD) =>
      `${scheme}://${READER}:${encodeURIComponent(password)}@127.0.0.1:${ports[scheme]}/${BASE}`,
    async whileDown(work: () => Promise<unknown>) {
      await running.kill();
      await work().finally(async () => (running = await start()));
    },
    async stop() {
      await running.kill();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}

function ldif(entries: Parameters<typeof startSlapd>[0]) {
  const top = { dn: BASE, objectClass: ['dcObject', 'organization'], o: 'Example' };
  const below = Object.entries(entries).map(([dn, it]) => ({ dn: `${dn},${BASE}`, ...it }));
  const lines = ([name, values]: [string, string | string[]]) =>
    [values].flat().map((value) => `${name}:: ${Buffer.from(value).toString('base64')}\n`);
  return [top, ...below].map((it) => Object.entries(it).flatMap(lines).join('')).join('\n');
}
