import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { readYamlFile } from '../../runtime/yaml.js';
import { Entry, type Source } from './entry.js';
import type { OrganizationProfile, Profile } from './profile.js';
import { readOrganization, readProfile } from './read-profile.js';

const FILE_NAMES = ['configtx.yaml', 'configtx.yml'];
const SYSTEM_FOLDER = '/etc/hyperledger/fabric';

export interface ConfigtxLocation {
  /** The only folder to search. Otherwise: `FABRIC_CFG_PATH`, `cwd`, then the system's folder. */
  readonly configPath?: string | undefined;
  readonly cwd: string;
  readonly env: Source['env'];
  /** Told of each file in an MSP folder that is passed over. */
  readonly warn: Source['warn'];
}

/** Reads one profile and the files that it names. Other profiles may be incomplete. */
export function loadProfile(name: string, location: ConfigtxLocation): Profile {
  const section = openConfigtx(location).field('Profiles');
  const profiles = new Map(section.entries());
  const profile = profiles.get(name);
  if (profile !== undefined) return readProfile(profile);
  const names = [...profiles.keys()].join(', ') || 'none';
  throw new Error(`Could not find profile: ${name}. ${section.error(`has ${names}`).message}`);
}

/** Reads one organisation of the top-level `Organizations` list. */
export function loadOrganization(name: string, location: ConfigtxLocation): OrganizationProfile {
  const section = openConfigtx(location).field('Organizations');
  const nameOf = (entry: Entry): string => entry.field('Name').text();
  const organization = section.list().find((entry) => nameOf(entry) === name);
  if (organization !== undefined) return readOrganization(organization);
  const names = section.list().map(nameOf).join(', ') || 'none';
  throw new Error(`organization ${name} not found. ${section.error(`has ${names}`).message}`);
}

function openConfigtx({ configPath, cwd, env, warn }: ConfigtxLocation): Entry {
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
  return new Entry({ file, env, warn }, '', readYamlFile(file, { scalarsAsText: true }));
}
