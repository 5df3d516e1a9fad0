// A CA seen only through its REST API. With FABRIC_CA_BIN set, Fabric CA takes its place.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { createToken, type TokenSigner } from '../../src/ca/protocol/token.js';
import { loadCaSettings } from '../../src/ca/settings.js';
import { startCa } from '../../src/ca/start.js';
import { parsePemCertificate } from '../../src/crypto/certificate.js';
import type { Credential } from '../../src/crypto/issuer.js';
import { generatePrivateKey, signMessage } from '../../src/crypto/keys.js';
import { keySigner } from '../../src/crypto/x509/algorithm.js';
import { createRequest } from '../../src/crypto/x509/request.js';
import { createLogging } from '../../src/runtime/logging/logging.js';
import { freePort, launch } from './processes.js';

export const FABRIC_CA_BIN = process.env.FABRIC_CA_BIN;

/** An Authorization header as it is, or who signs a token. */
export type Caller = string | TokenSigner | undefined;
export type CaServer = Awaited<ReturnType<typeof serveCa>>;

export const basic = (id: string, secret: string) =>
  `Basic ${Buffer.from(`${id}:${secret}`).toString('base64')}`;

export const signerOf = ({ certPem, privateKey }: Pick<Credential, 'certPem' | 'privateKey'>) => ({
  certificate: certPem,
  sign: (message: Buffer) => signMessage(privateKey, 'sha256', message),
});

export function requestFor(commonName: string, key = generatePrivateKey('p256')) {
  const pem = createRequest({ subject: { commonName }, hosts: ['localhost'] }, keySigner(key));
  return { certificate_request: String(pem) };
}

/** `config` is the server's file, and `files` go beside it. */
export async function serveCa(config: object, files: Record<string, Buffer> = {}) {
  const home = mkdtempSync(join(tmpdir(), 'ledgerd-ca-'));
  const port = await freePort();
  const file = stringify({
    ...{ version: '1.5.0', address: '127.0.0.1', port, csr: { cn: 'root' } },
    ...{ operations: { listenAddress: '127.0.0.1:0' }, metrics: { provider: 'disabled' } },
    signing: { default: { usage: ['digital signature'], expiry: '8760h' } },
    ...config,
  });
  for (const [name, content] of Object.entries({ ...files, 'fabric-ca-server-config.yaml': file }))
    writeFileSync(join(home, name), content);
  const log: string[] = [];
  const server = await (FABRIC_CA_BIN ? startFabricCa(FABRIC_CA_BIN, home) : startOwn(home, log));

  /** `route` is a method and a path, such as `GET /identities?ca=a`. */
  async function call(route: string, caller?: Caller, json?: object) {
    const [method, uri] = route.split(' ');
    const body = Buffer.from(json ? JSON.stringify(json) : '');
    const authorization =
      typeof caller === 'object' ? createToken(caller, { method, uri, body }) : caller;
    const answer = await fetch(`http://127.0.0.1:${port}${uri}`, {
      ...{ method, headers: authorization ? { authorization } : {} },
      ...(json && { body }),
    });
    const text = await answer.text();
    const { result, errors } = JSON.parse(text || '{}');
    return { status: answer.status, code: errors?.[0]?.code as number | undefined, result, text };
  }

  async function enroll(id: string, caller: Caller, more: object = {}) {
    const privateKey = generatePrivateKey('p256');
    const route = typeof caller === 'string' ? 'POST /enroll' : 'POST /reenroll';
    const { result, text } = await call(route, caller, { ...requestFor(id, privateKey), ...more });
    if (!result?.Cert) throw new Error(`${id} was not enrolled: ${text}`);
    const certPem = Buffer.from(result.Cert, 'base64');
    const parsed = parsePemCertificate(certPem);
    const key = {
      serial: parsed.serialNumber.toString(16),
      aki: parsed.authorityKeyId?.toString('hex'),
    };
    return { ...signerOf({ certPem, privateKey }), parsed, key };
  }

  async function stop() {
    await server.stop();
    rmSync(home, { recursive: true, force: true });
  }
  return { address: `127.0.0.1:${port}`, log, call, enroll, stop };
}

function startOwn(home: string, log: string[]) {
  const settings = loadCaSettings({ env: { FABRIC_CA_SERVER_HOME: home }, cwd: home });
  const logging = createLogging({ output: { write: (line: string) => void log.push(line) } });
  logging.setSpec('debug');
  return startCa(settings, { logging });
}

async function startFabricCa(bin: string, cwd: string) {
  const server = launch(join(bin, 'fabric-ca-server'), ['start', '-H', cwd], { cwd, keep: true });
  await server.waitFor(/Listening on http/);
  return { stop: () => server.kill() };
}
