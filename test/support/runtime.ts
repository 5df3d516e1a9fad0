import { createTlsAuthority, issueTlsCredential } from '../../src/crypto/issuer.js';
import { createLogging, type LoggingOptions } from '../../src/runtime/logging/logging.js';
import { temporaryFolder, writeFiles } from './folders.js';

/** A folder with the given files, removed when the test ends. */
export function folderWith(files: Record<string, string | Buffer> = {}) {
  return writeFiles(temporaryFolder(), files);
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
