import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import {
  accepted,
  type Conventions,
  gatherSettings,
  loadSettings,
  MissingSettingsError,
  type Settings,
  type SettingsSources,
} from '../runtime/settings/load.js';
import type { SettingsReport } from '../runtime/settings/report.js';
import { Resolver, settingError } from '../runtime/settings/resolve.js';
import type { PartialValues, Values } from '../runtime/settings/schema.js';
import { FABRIC_CA_VERSION } from '../runtime/version.js';
import { isMapping, readYamlFile } from '../runtime/yaml.js';
import { FILE_NAME, newSettingsFile, settingsFile } from './settings-file.js';
import { CA_SCHEMA, type CA_SECTIONS } from './settings-schema.js';
import { numberedDatasource } from './store/datasource.js';

export const CA_CONVENTIONS: Conventions = {
  fileName: FILE_NAME,
  variablePrefix: 'FABRIC_CA_SERVER_',
  emptyVariableClears: false,
  searchesBeyondConfigPath: false,
  flagsFromFile: true,
};

/** As in Fabric CA, a further CA has these only if its own file turns them on. */
const NOT_INHERITED = {
  'ca.name': '',
  'ca.reenrollignorecertexpiry': '',
  'cfg.identities.allowremove': '',
  'cfg.affiliations.allowremove': '',
  'ldap.enabled': '',
};

type Schema = typeof CA_SCHEMA;
/** The server's layers of settings, with relative paths starting from `home`. */
type Layers = (home: string) => Resolver<Schema>;

/** What each CA of a server has of its own. Paths are absolute, and durations in milliseconds. */
export type CaConfig = Values<typeof CA_SECTIONS> & {
  readonly home: string;
  readonly report: SettingsReport;
};

/** A server's settings, which are also those of its default CA. */
export type CaSettings = Settings<Schema> & CaConfig & { readonly others: readonly CaConfig[] };

/** `sources` with the server's file, which must exist. */
export function caSources(sources: SettingsSources): SettingsSources & { file: string } {
  const file = sources.file ?? settingsFile(sources);
  if (existsSync(file)) return { ...sources, file };
  throw new MissingSettingsError(
    `cannot find ${file}; set FABRIC_CA_SERVER_HOME to the home folder of a CA`,
  );
}

export function loadCaSettings(given: SettingsSources): CaSettings {
  const sources = caSources(given);
  return withOtherCas(
    checked(loadSettings(CA_SCHEMA, CA_CONVENTIONS, sources), dirname(sources.file)),
    (home) => gatherSettings(CA_SCHEMA, CA_CONVENTIONS, sources, home),
  );
}

/** Writes the file of a new home, from the variables and flags. False if there is one already. */
export function createSettingsFile(sources: SettingsSources & { file: string }): boolean {
  const { file } = sources;
  if (existsSync(file)) return false;
  const { boot, ldap, intermediate } = loadSettings(CA_SCHEMA, CA_CONVENTIONS, {
    ...sources,
    file: null,
  });
  if (boot === '' && !ldap.enabled) {
    throw new Error(
      `The '-b user:pass' option is required to create ${file}: it names the first registrar`,
    );
  }
  const isIntermediate = intermediate.parentserver.url !== '';
  const document = newSettingsFile({ boot: ldap.enabled ? '' : boot, isIntermediate });
  mkdirSync(dirname(file), { recursive: true });
  const text = document.toString({ nullStr: '', lineWidth: 0 });
  writeFileSync(file, text, { mode: 0o600, flag: 'wx', flush: true });
  return true;
}

/** Typed values on top of what a new file would hold, but for its operations port. Writes nothing. */
export function caSettings(values: PartialValues<Values<Schema>>, home: string): CaSettings {
  const isIntermediate = Boolean(values.intermediate?.parentserver?.url);
  const sample: unknown = newSettingsFile({ boot: values.boot ?? '', isIntermediate }).toJS();
  const layers: Layers = (baseDir) => {
    const resolver = new Resolver(CA_SCHEMA, { baseDir, cwd: baseDir });
    for (const layer of [sample, { 'operations.listenAddress': '' }, values])
      resolver.assign(layer, { name: '', baseDir });
    return resolver;
  };
  return withOtherCas(checked(accepted(layers(home).resolve()), home), layers);
}

function withOtherCas(server: Settings<Schema> & CaConfig, layers: Layers): CaSettings {
  const { home, db, cacount, cafiles } = server;
  if (cacount > 0 && cafiles.length > 0)
    throw refusal(server, 'cacount', 'The --cacount and --cafiles options are mutually exclusive');
  if (cacount > 0 && server.intermediate.parentserver.url !== '') {
    const problem = 'The --cacount option is not permissible for an intermediate server';
    throw refusal(server, 'cacount', `${problem}; use the --cafiles option instead`);
  }
  const counted = Array.from({ length: cacount }, (_, index) => {
    const name = `ca${index + 1}`;
    const own = {
      ca: { name, certfile: 'ca-cert.pem', keyfile: 'ca-key.pem' },
      csr: { cn: `fabric-ca-server-${name}` },
      db: { datasource: numberedDatasource(db.type, db.datasource, index + 1) },
    };
    return otherCa(server, layers, join(home, 'ca', name, 'fabric-ca-config.yaml'), own);
  });
  const filed = cafiles.map((file) => {
    if (!existsSync(file)) throw refusal(server, 'cafiles', `${file} file does not exist`);
    return otherCa(server, layers, file, readYamlFile(file, { scalarsAsText: true }));
  });
  const others = [...counted, ...filed];
  checkNames([server, ...others]);
  return { ...server, others };
}

/** What its file leaves out or empty, a further CA takes from the default one. */
function otherCa(server: CaConfig, layers: Layers, file: string, own: unknown): CaConfig {
  const home = dirname(file);
  const resolver = layers(home);
  for (const layer of [NOT_INHERITED, withoutEmpty(own)])
    resolver.assign(layer, { name: file, baseDir: home });
  const config = checked(accepted(resolver.resolve()), home);
  if (config.ca.name === '')
    throw new Error(`No CA name provided in CA configuration file. CA name is required in ${file}`);
  const told = new Set(server.report.warnings.map(({ message }) => message));
  const warnings = config.report.warnings.filter(({ message }) => !told.has(message));
  return {
    ...config,
    affiliations: [...new Set([...config.affiliations, ...server.affiliations])],
    report: { ...config.report, file, warnings },
  };
}

function withoutEmpty(value: unknown): unknown {
  if (!isMapping(value)) return value;
  const given = Object.entries(value).filter(([, inner]) => inner !== null && inner !== '');
  return Object.fromEntries(given.map(([key, inner]) => [key, withoutEmpty(inner)]));
}

function checkNames(configs: readonly CaConfig[]): void {
  const homes = new Map<string, string>();
  for (const { ca, home, report } of configs) {
    const [first, own] = [homes.get(ca.name), report.file ?? home];
    if (first) throw new Error(`CA name '${ca.name}' is used in '${first}' and '${own}'`);
    homes.set(ca.name, own);
  }
}

function checked(settings: Settings<Schema>, home: string): Settings<Schema> & CaConfig {
  const { version, ca, bccsp } = settings;
  if (isNewer(version)) {
    const problem = `Configuration file version '${version}' is higher than server version`;
    throw refusal(settings, 'version', `${problem} '${FABRIC_CA_VERSION}'; upgrade ledgerd`);
  }
  const KeyStore = bccsp.SW.FileKeyStore.KeyStore || join(home, 'msp', 'keystore');
  return {
    ...settings,
    home,
    ca: { ...ca, keyfile: ca.keyfile || join(home, 'ca-key.pem') },
    bccsp: { ...bccsp, SW: { ...bccsp.SW, FileKeyStore: { KeyStore } } },
  };
}

/** A later patch release changes no database level, so only the first two numbers count. */
function isNewer(version: string): boolean {
  const numbers = (text: string): number[] => (text.match(/\d+/g) ?? []).map(Number);
  const [major = 0, minor = 0] = numbers(version);
  const [ownMajor = 0, ownMinor = 0] = numbers(FABRIC_CA_VERSION);
  return major > ownMajor || (major === ownMajor && minor > ownMinor);
}

function refusal({ report }: Settings<Schema>, name: string, problem: string): Error {
  return settingError(name, report.origins.get(name), problem);
}
