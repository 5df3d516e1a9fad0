import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Logger } from '../logging/logger.js';
import { parseYaml, readYamlFile } from '../yaml.js';
import { Resolver, type SettingsReport } from './resolve.js';
import { isSection, type PartialValues, type Section, type Values } from './schema.js';

const SYSTEM_FOLDER = '/etc/hyperledger/fabric';
const EXTENSIONS = ['yaml', 'yml', 'json'];

/** A schema's values, and what was learned while reading them. */
export type Settings<Schema> = Values<Schema> & { readonly report: SettingsReport };

/** A flag that overrides a setting. An undefined value overrides nothing. */
export interface Override {
  /** Dotted, such as `peer.tls.rootcert.file`. */
  readonly setting: string;
  readonly flag: string;
  readonly value: unknown;
}

export interface SettingsSources {
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly cwd: string;
  readonly overrides?: readonly Override[] | undefined;
}

/** How one of Fabric's programs finds its settings. */
export interface Conventions {
  /** Without its extension, such as `core`. */
  readonly fileName: string;
  /** Such as `CORE_`. */
  readonly variablePrefix: string;
  /** Whether an empty variable discards the file's value, or is passed over. */
  readonly emptyVariableClears: boolean;
  /** Whether the usual folders are still searched when FABRIC_CFG_PATH is set. */
  readonly searchesBeyondConfigPath: boolean;
}

/** Reads the file, then the variables, then the flags; each overrides the one before. */
export function loadSettings<Schema extends Section>(
  schema: Schema,
  conventions: Conventions,
  sources: SettingsSources,
): Settings<Schema> {
  const { cwd, overrides = [] } = sources;
  const file = findFile(conventions, sources);
  const baseDir = dirname(file);
  const resolver = new Resolver(schema, { baseDir, cwd });
  resolver.assign(readYamlFile(file, { scalarsAsText: true }), { name: file, baseDir });
  for (const [name, value] of variables(conventions, sources)) {
    const target = locate(schema, name.slice(conventions.variablePrefix.length));
    if (target === 'misspelled') resolver.addUnknown(name);
    else if (target !== 'unrelated') {
      const given = target.isSection ? parseYaml(value, name, { scalarsAsText: true }) : value;
      resolver.assign({ [target.name]: given }, { name, baseDir });
    }
  }
  for (const { setting, flag, value } of overrides) {
    if (value !== undefined) resolver.assign({ [setting]: value }, { name: flag, baseDir: cwd });
  }
  return finish(resolver);
}

/** Completes typed values with defaults, and checks them as a file's are checked. */
export function buildSettings<Schema extends Section>(
  schema: Schema,
  values: PartialValues<Values<Schema>>,
  baseDir: string,
): Settings<Schema> {
  const resolver = new Resolver(schema, { baseDir, cwd: baseDir });
  resolver.assign(values, { name: '', baseDir });
  return finish(resolver);
}

/** Tells the operator which of their settings do nothing. */
export function logSettingsReport({ ignored, unknown }: SettingsReport, logger: Logger): void {
  if (ignored.length > 0) logger.info(`These settings have no effect: ${ignored.join(', ')}`);
  if (unknown.length > 0) {
    logger.warn(`These settings are unknown; check their spelling: ${unknown.join(', ')}`);
  }
}

function finish<Schema extends Section>(resolver: Resolver<Schema>): Settings<Schema> {
  const { values, report } = resolver.resolve();
  return Object.assign(values as Values<Schema> & object, { report });
}

function findFile(conventions: Conventions, { env, cwd }: SettingsSources): string {
  const { fileName, searchesBeyondConfigPath } = conventions;
  const given = env.FABRIC_CFG_PATH ? [resolve(cwd, env.FABRIC_CFG_PATH)] : [];
  const folders =
    given.length > 0 && !searchesBeyondConfigPath ? given : [...given, cwd, SYSTEM_FOLDER];
  const file = folders
    .flatMap((folder) => EXTENSIONS.map((extension) => resolve(folder, `${fileName}.${extension}`)))
    .find((candidate) => existsSync(candidate));
  if (file) return file;
  const missing = given.find((folder) => !existsSync(folder));
  const problem = missing
    ? `FABRIC_CFG_PATH ${missing} does not exist`
    : `cannot find ${fileName}.yaml in ${folders.join(' or ')}`;
  throw new Error(`${problem}; set FABRIC_CFG_PATH to the folder that holds ${fileName}.yaml`);
}

/** Sorted, so that a variable for one setting overrides a variable for its whole section. */
function variables(conventions: Conventions, { env }: SettingsSources): [string, string][] {
  return Object.keys(env)
    .filter((name) => name.startsWith(conventions.variablePrefix))
    .sort()
    .flatMap((name): [string, string][] => {
      const value = env[name];
      const counts = value !== undefined && (value !== '' || conventions.emptyVariableClears);
      return counts ? [[name, value]] : [];
    });
}

/**
 * Finds what `PEER_TLS_ENABLED` names. A variable outside every top-level section is unrelated:
 * scripts and Kubernetes set the likes of ORDERER_CA and ORDERER_SERVICE_HOST.
 */
function locate(
  section: Section,
  variable: string,
  path: readonly string[] = [],
): { name: string; isSection: boolean } | 'misspelled' | 'unrelated' {
  for (const [key, node] of Object.entries(section)) {
    const word = key.toUpperCase();
    const name = [...path, key].join('.');
    if (variable === word) return { name, isSection: isSection(node) };
    if (!variable.startsWith(`${word}_`)) continue;
    const rest = variable.slice(word.length + 1);
    if (isSection(node)) return locate(node, rest, [...path, key]);
    if ('treatment' in node) return { name, isSection: false };
  }
  if ('*' in section)
    return { name: [...path, variable.toLowerCase()].join('.'), isSection: false };
  return path.length > 0 ? 'misspelled' : 'unrelated';
}
