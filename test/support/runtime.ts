import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { createTlsAuthority, issueTlsCredential } from '../../src/crypto/issuer.js';
import { createLogging, type LoggingOptions } from '../../src/runtime/logging/logging.js';

/** A folder with the given files, removed when the test ends. */
export function folderWith(files: Record<string, string | Buffer> = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'ledgerd-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

export function capturedLogging(options: Omit<LoggingOptions, 'output'> = {}) {
  const lines: string[] = [];
  const logging = createLogging({ ...options, output: { write: (line) => lines.push(line) } });
  return { logging, lines };
}

export function tlsAuthority(name: string, ca = createTlsAuthority(name)) {
  const issue = (hosts = ['localhost', '127.0.0.1']) => {
    const { certPem, keyPem } = issueTlsCredential(ca, `node.${name}`, hosts);
    return { certificate: certPem, key: keyPem };
  };
  return { ca, root: ca.certPem, issue };
}
