import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { SYSTEM_FOLDER } from '../../runtime/settings/load.js';
import { readYamlFile } from '../../runtime/yaml.js';
import { Entry, type Source } from './entry.js';
import { Overrides, type Variables } from './overrides.js';
import type { ChannelProfile, OrganizationProfile, Profile } from './profile.js';
import { readChannelProfile, readOrganization, readProfile } from './read-profile.js';

const FILE_NAMES = ['configtx.yaml', 'configtx.yml'];

export interface ConfigtxLocation {
  /** The only folder to search. Otherwise: `FABRIC_CFG_PATH`, `cwd`, then the system's folder. */
  readonly configPath?: string | undefined;
  readonly cwd: string;
  readonly env: Variables;
  /** Told of each key, variable and file that is passed over. */
  readonly warn: Source['warn'];
}

/** Reads one profile and the files that it names. Other profiles may be incomplete. */
export function loadProfile(name: string, location: ConfigtxLocation): Profile {
  return load(name, location, readProfile);
}

/** As `loadProfile`, but the profile need not have an orderer section. */
export function loadChannelProfile(name: string, location: ConfigtxLocation): ChannelProfile {
  return load(name, location, readChannelProfile);
}

function load<T>(name: string, location: ConfigtxLocation, read: (entry: Entry) => T): T {
  const overrides = new Overrides(location.env);
  const section = openConfigtx(location, overrides).field('Profiles');
  const profiles = new Map(section.entries());
  const entry = profiles.get(name);
  if (entry === undefined) {
    throw notFound(`Could not find profile: ${name}`, section, [...profiles.keys()]);
  }
  const profile = read(entry);
  const others = [...profiles.keys()].filter((it) => it !== name).map((it) => `Profiles.${it}`);
  for (const warning of overrides.unused(others)) location.warn(warning);
  return profile;
}

/** Reads one organisation of the top-level `Organizations` list. */
export function loadOrganization(name: string, location: ConfigtxLocation): OrganizationProfile {
  const section = openConfigtx(location, new Overrides(location.env)).field('Organizations');
  const nameOf = (entry: Entry): string => entry.field('Name').text();
  const organization = section.list().find((entry) => nameOf(entry) === name);
  if (organization === undefined) {
    throw notFound(`organization ${name} not found`, section, section.list().map(nameOf));
  }
  const { msp, ...rest } = readOrganization(organization);
  if (msp !== undefined) return { ...rest, msp };
  throw organization.field('SkipAsForeign').error('is set, so there is no definition to read');
}

function notFound(problem: string, section: Entry, names: readonly string[]): Error {
  return new Error(`${problem}. ${section.error(`has ${names.join(', ') || 'none'}`).message}`);
}

function openConfigtx(
  { configPath, cwd, env, warn }: ConfigtxLocation,
  overrides: Overrides,
): Entry {
  const folders = (configPath ? [configPath] : [env.FABRIC_CFG_PATH ?? '', cwd, SYSTEM_FOLDER])
    .filter((folder) => folder !== '')
    .map((folder) => resolve(cwd, folder));
  const file = folders
    .flatMap((folder) => FILE_NAMES.map((name) => resolve(folder, name)))
    .find((path) => existsSync(path));
  if (file === undefined) {
    throw new Error(
      `Could not find configtx.yaml in ${[...new Set(folders)].join(', ')}. ` +
        'Set FABRIC_CFG_PATH or -configPath to the folder that holds it',
    );
  }
  return new Entry(
    { file, overrides, warn },
    '',
    readYamlFile(file, { scalarsAsText: true, warn }),
  );
}
