import { constants } from 'node:fs';
import { access } from 'node:fs/promises';
import { delimiter, dirname, isAbsolute, join } from 'node:path';

export type Environment = Readonly<Record<string, string | undefined>>;

const DEFAULT_PATH = '/usr/local/bin:/usr/bin:/bin';
const FOR_ALL = ['JAVA_HOME', 'LANG', 'LC_ALL', 'LD_LIBRARY_PATH', 'TZ'];
/** How to reach and trust the registries. These may hold passwords, so chaincode runs without them. */
const FOR_BUILDS = [
  ...['HTTP_PROXY', 'HTTPS_PROXY', 'NO_PROXY', 'NPM_CONFIG_REGISTRY'].flatMap((name) => [
    name,
    name.toLowerCase(),
  ]),
  ...['SSL_CERT_FILE', 'SSL_CERT_DIR', 'NODE_EXTRA_CA_CERTS', 'MAVEN_OPTS', 'GRADLE_OPTS'],
  ...['GOROOT', 'GOTOOLCHAIN', 'GOPROXY', 'GOSUMDB', 'GOPRIVATE', 'GONOPROXY', 'GONOSUMDB'],
];
/** Where the peer's user keeps its caches, which no other user could write to. */
const FOR_OWN_HOME = [
  ...['HOME', 'XDG_CACHE_HOME', 'XDG_CONFIG_HOME'],
  ...['GOPATH', 'GOCACHE', 'GOMODCACHE', 'GRADLE_USER_HOME'],
];

/** All that running chaincode sees of the peer's environment. */
export function runEnvironment(
  peer: Environment,
  propagated: readonly string[],
): Record<string, string> {
  // A relative folder would be one of the package's own.
  const path = [
    ...(peer.JAVA_HOME ? [join(peer.JAVA_HOME, 'bin')] : []),
    ...(peer.PATH || DEFAULT_PATH).split(delimiter),
    dirname(process.execPath),
  ].filter((folder) => isAbsolute(folder));
  return { ...pick(peer, [...FOR_ALL, ...propagated]), PATH: [...new Set(path)].join(delimiter) };
}

/** All that a build sees of it. With `home`, the toolchains keep their caches and settings there. */
export function buildEnvironment(
  peer: Environment,
  propagated: readonly string[],
  home: string | undefined,
): Record<string, string> {
  // Java takes its home from the user database, whatever HOME says.
  const homes =
    home === undefined
      ? pick(peer, FOR_OWN_HOME)
      : { HOME: home, JAVA_TOOL_OPTIONS: `-Duser.home="${home}"` };
  return { ...pick(peer, FOR_BUILDS), ...homes, ...runEnvironment(peer, propagated) };
}

export async function hasWritableHome({ HOME }: Environment): Promise<boolean> {
  return HOME !== undefined && isAbsolute(HOME) && (await permits(HOME, constants.W_OK));
}

export async function isOnPath(program: string, { PATH = '' }: Environment): Promise<boolean> {
  const found = PATH.split(delimiter).map((folder) =>
    permits(join(folder, program), constants.X_OK),
  );
  return (await Promise.all(found)).includes(true);
}

function permits(path: string, mode: number): Promise<boolean> {
  return access(path, mode).then(
    () => true,
    () => false,
  );
}

function pick(environment: Environment, names: readonly string[]): Record<string, string> {
  const picked: Record<string, string> = {};
  for (const name of names) {
    const value = environment[name];
    if (value !== undefined) picked[name] = value;
  }
  return picked;
}
