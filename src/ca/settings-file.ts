// Where fabric-ca-server-config.yaml is, and what a new one holds.
import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { type Document, parseDocument } from 'yaml';
import type { SettingsSources } from '../runtime/settings/load.js';

export const FILE_NAME = 'fabric-ca-server-config';

const SAMPLE = new URL(`../../sampleconfig/${FILE_NAME}.yaml`, import.meta.url);
const HOME_VARIABLES = ['FABRIC_CA_SERVER_HOME', 'FABRIC_CA_HOME', 'CA_CFG_PATH'];
const MAX_NAME_CHARACTERS = 1023;

/** What a new file depends on. */
export interface Beginning {
  /** As `user:pass`, or empty for no registrar. */
  readonly boot: string;
  readonly isIntermediate: boolean;
}

/** The file's folder is the server's home. */
export function settingsFile({ env, cwd }: SettingsSources, home?: string): string {
  const folder = home || HOME_VARIABLES.map((name) => env[name]).find(Boolean);
  return resolve(cwd, folder ?? '.', `${FILE_NAME}.yaml`);
}

/** The sample, filled in. Values are set as YAML nodes, so any character is safe in a secret. */
export function newSettingsFile({ boot, isIntermediate }: Beginning): Document {
  const document = parseDocument(readFileSync(SAMPLE, 'utf8'));
  const set = (path: string, value: unknown): void => {
    const node = document.createNode(value);
    // Fabric CA reads YAML 1.1, in which more words than in 1.2 are numbers or booleans.
    document.setIn(
      path.split('.'),
      typeof value === 'string' ? Object.assign(node, { type: 'QUOTE_DOUBLE' }) : node,
    );
  };
  if (boot === '') set('registry.identities', []);
  else {
    const { name, pass } = bootstrapIdentity(boot);
    set('registry.identities.0.name', name);
    set('registry.identities.0.pass', pass);
  }
  set('csr.hosts', [...new Set([hostname(), 'localhost'])]);
  if (isIntermediate) {
    set('csr.cn', '');
    set('csr.ca.pathlength', 0);
  }
  return document;
}

function bootstrapIdentity(boot: string): { name: string; pass: string } {
  const [, name, pass] = /^([^:]*):(.*)$/s.exec(boot) ?? [];
  if (name === undefined) throw new Error("The '-b user:pass' value is missing a colon separator");
  if (!pass) throw new Error("An empty password in the '-b user:pass' option is not permitted");
  if (name === '' || name.length > MAX_NAME_CHARACTERS) {
    throw new Error(`The identity name must have from 1 to ${MAX_NAME_CHARACTERS} characters`);
  }
  return { name, pass };
}
