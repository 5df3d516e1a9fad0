import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Logger } from '../logging/logger.js';
import { readYamlFile } from '../yaml.js';
import type { Remark, SettingsReport } from './report.js';
import { type Resolution, Resolver } from './resolve.js';
import { descendants, type PartialValues, type Section, type Values } from './schema.js';
import { assignVariables } from './variables.js';

export const SYSTEM_FOLDER = '/etc/hyperledger/fabric';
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
  /** The file to read, in place of a search. With null there is none, and `cwd` is its folder. */
  readonly file?: string | null | undefined;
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
  /** Whether `File:` below a key, or `_FILE` after a variable, names a file that has the value. */
  readonly readsFiles?: boolean;
  /** Whether a relative path in a flag starts from the file's folder, as one in the file does. */
  readonly flagsFromFile?: boolean;
}

/** No file of the name was found where it was looked for. */
export class MissingSettingsError extends Error {}

/**
 * Reads the file, then the variables, then the flags; each overrides the one before. Only a file
 * that cannot be found or parsed is an error.
 */
export function resolveSettings<Schema extends Section>(
  schema: Schema,
  conventions: Conventions,
  sources: SettingsSources,
): Resolution<Schema> {
  const file = sources.file === undefined ? findFile(conventions, sources) : sources.file;
  const baseDir = file === null ? sources.cwd : dirname(file);
  const resolution = gatherSettings(schema, conventions, { ...sources, file }, baseDir).resolve();
  return file === null ? resolution : { ...resolution, report: { ...resolution.report, file } };
}

/** The layers of `resolveSettings`, unread, so that more may follow. Paths start from `baseDir`. */
export function gatherSettings<Schema extends Section>(
  schema: Schema,
  conventions: Conventions,
  { env, cwd, file, overrides = [] }: SettingsSources,
  baseDir: string,
): Resolver<Schema> {
  const resolver = new Resolver(schema, { baseDir, cwd });
  if (file) {
    const warn = (message: string): void => resolver.warn({ setting: '', message });
    const content = readYamlFile(file, { scalarsAsText: true, warn });
    resolver.assign(content, { name: file, baseDir, readsFiles: conventions.readsFiles });
  }
  assignVariables(resolver, { ...conventions, schema, env, baseDir, cwd });
  for (const { setting, flag, value } of overrides) {
    const origin = { name: flag, baseDir: conventions.flagsFromFile ? baseDir : cwd };
    if (value !== undefined) resolver.assign({ [setting]: value }, origin);
  }
  return resolver;
}

/**
 * Like `resolveSettings`, but throws one error that names every wrong value. A program that reads
 * only `part` of the schema hears nothing about the rest.
 */
export function loadSettings<Schema extends Section>(
  schema: Schema,
  conventions: Conventions,
  sources: SettingsSources,
  part?: Section,
): Settings<Schema> {
  const resolution = resolveSettings(schema, conventions, sources);
  if (!part) return accepted(resolution);
  const names = new Set(['', ...descendants(part).map(([name]) => name)]);
  const matters = ({ setting }: Remark): boolean => names.has(setting);
  const { values, report, problems } = resolution;
  return accepted<Schema>({
    values,
    report: { ...report, warnings: report.warnings.filter(matters) },
    problems: problems.filter(matters),
  });
}

/** Completes typed values with defaults, and checks them as a file's are checked. */
export function buildSettings<Schema extends Section>(
  schema: Schema,
  values: PartialValues<Values<Schema>>,
  baseDir: string,
): Settings<Schema> {
  const resolver = new Resolver(schema, { baseDir, cwd: baseDir });
  resolver.assign(values, { name: '', baseDir });
  return accepted(resolver.resolve());
}

/** Tells the operator which of their settings are doubtful, and which do nothing. */
export function logSettingsReport(report: SettingsReport, logger: Logger): void {
  // A file is mostly Fabric's sample, whereas someone chose to set each variable.
  const chosen = report.inert.filter(({ origin }) => origin !== '' && origin !== report.file);
  if (report.ignored.length > 0) {
    const names = report.ignored.join(', ');
    logger.info(`These settings have no effect ("ledgerd config show" says why): ${names}`);
  }
  const notes = chosen.map(({ origin, reason }) => `${origin} has no effect. ${reason}`);
  for (const note of new Set(notes)) logger.info(note);
  for (const { message } of report.warnings) logger.warn(message);
}

/** Throws one error that names every wrong value, if there is any. */
export function accepted<Schema>({
  values,
  report,
  problems,
}: Resolution<Schema>): Settings<Schema> {
  if (problems.length > 0) throw new Error(problems.map(({ message }) => message).join('\n'));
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
  throw new MissingSettingsError(
    `${problem}; set FABRIC_CFG_PATH to the folder that holds ${fileName}.yaml`,
  );
}
