// The flags that every command of fabric-ca-client takes, and the settings that they lead to.
import { existsSync } from 'node:fs';
import { homedir, hostname } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import type { CaAccess, CaFolderOptions } from '../../admin/ca/access.js';
import { openRegistrar, type Registrar } from '../../admin/ca/registrar.js';
import {
  CLIENT_SCHEMA,
  type ClientSettings,
  clientTls,
  folderOptions,
  loadClientSettings,
} from '../../admin/ca/settings.js';
import { writeClientSettings } from '../../admin/ca/settings-file.js';
import { parseCaUrl } from '../../ca/protocol/url.js';
import type { Override } from '../../runtime/settings/load.js';
import { descendants, Setting } from '../../runtime/settings/schema.js';
import type { CliContext } from '../context.js';
import { printable } from '../display/printable.js';
import { type Flag, type FlagSet, text, toggle } from '../peer/flags.js';
import {
  commaList,
  ifGiven,
  parseAttributeRequests,
  parseAttributes,
  parseNames,
  parseWords,
  wholeNumber,
} from './client-values.js';

const FILE_NAME = 'fabric-ca-client-config.yaml';
const LEVELS = ['debug', 'info', 'warning', 'error', 'critical', 'fatal'];
/** Every other flag has the name of its setting. */
const SETTING_OF = new Map([
  ['id.attrs', 'id.attributes'],
  ['enrollment.attrs', 'enrollment.attrreqs'],
]);

function described(flag: string): string {
  const name = SETTING_OF.get(flag) ?? flag;
  const [, node] = descendants(CLIENT_SCHEMA).find(([known]) => known === name) ?? [];
  if (!(node instanceof Setting)) return 'Has no effect';
  const { description, fallback } = node;
  return fallback && typeof fallback === 'string'
    ? `${description} (default ${fallback})`
    : description;
}

const word = (name: string, alias?: string): FlagSet => ({
  [name]: ifGiven(text(described(name), alias)),
});
const onOff = (name: string, alias?: string): FlagSet => ({
  [name]: ifGiven(toggle(described(name), alias)),
});
const whole = (name: string): FlagSet => ({ [name]: wholeNumber(described(name)) });
const items = (name: string, parse: (items: string[]) => unknown[]): FlagSet => ({
  [name]: commaList(described(name), parse),
});

const HOME_FLAGS: Record<'home' | 'config', Flag<string>> = {
  home: text('The folder of the settings file (default ~/.fabric-ca-client)', 'H'),
  config: text('The settings file, whose folder is then the home folder', 'c'),
};

export const CONNECTION_FLAGS: FlagSet = {
  ...HOME_FLAGS,
  ...word('url', 'u'),
  ...word('caname'),
  ...word('mspdir', 'M'),
  ...items('tls.certfiles', parseWords),
  ...word('tls.client.certfile'),
  ...word('tls.client.keyfile'),
  ...word('loglevel'),
  ...onOff('debug', 'd'),
};

/** By their headings in help. */
export const SHARED_FLAGS: Readonly<Record<string, FlagSet>> = {
  'Connection flags': CONNECTION_FLAGS,
  'Enrolment flags': {
    ...onOff('nodeous'),
    ...word('enrollment.profile'),
    ...items('enrollment.attrs', parseAttributeRequests),
    ...word('enrollment.label'),
    ...word('enrollment.type'),
    ...word('csr.cn'),
    ...items('csr.hosts', parseWords),
    ...items('csr.names', parseNames),
    ...word('csr.serialnumber'),
    ...word('csr.keyrequest.algo'),
    ...whole('csr.keyrequest.size'),
    ...onOff('csr.keyrequest.reusekey'),
    ...word('myhost', 'm'),
    ...word('myskfile'),
    ...word('mycertfile'),
    ...word('mycacertfile'),
    ...word('idemix.curve'),
  },
  'Registration flags': {
    ...word('id.name'),
    ...word('id.secret'),
    ...word('id.type'),
    ...word('id.affiliation'),
    ...items('id.attrs', parseAttributes),
    ...whole('id.maxenrollments'),
  },
  'Revocation flags': {
    ...word('revoke.name', 'e'),
    ...word('revoke.serial', 's'),
    ...word('revoke.aki', 'a'),
    ...word('revoke.reason', 'r'),
  },
};

export class ClientSession {
  readonly #file: string;
  readonly #warnedOf = new Set<string>();
  #settings: ClientSettings;
  #registrar: Registrar | undefined;
  #madeFile = false;

  constructor(
    private readonly context: CliContext,
    private readonly flags: Readonly<Record<string, unknown>>,
  ) {
    this.#file = this.#findFile();
    this.#settings = this.#load();
    const { warnings, inert, file } = this.#settings.report;
    for (const { message } of warnings) this.warn(message);
    for (const { origin, reason } of inert)
      if (origin !== file) this.warn(`${origin} has no effect. ${reason}`);
    if (flags.home && flags.config) this.warn('--home has no effect beside --config');
    this.#log('debug', `Configuration file location: ${this.#file}`);
  }

  get settings(): ClientSettings {
    return this.#settings;
  }

  get home(): string {
    return dirname(this.#file);
  }

  /** Writes the settings file, unless there is one. `name` is who enrolls. */
  ensureFile(name: string): void {
    if (existsSync(this.#file)) return;
    const { url, myhost } = this.#settings;
    const { secure, authority, prefix } = parseCaUrl(url);
    writeClientSettings(this.#file, {
      url: `${secure ? 'https' : 'http'}://${authority}${prefix}`,
      mspdir: (this.flags.mspdir as string | undefined) || 'msp',
      host: myhost || hostname(),
      name,
    });
    this.info(`Created a default configuration file at ${this.#file}`);
    this.#settings = this.#load();
    this.#madeFile = true;
  }

  /** For a command that makes a request for a certificate. */
  checkHost(): void {
    const { myhost, csr } = this.#settings;
    if (myhost && !this.#madeFile && !csr.hosts.includes(myhost))
      this.warn(
        'myhost has no effect, since it only fills in a new settings file; use --csr.hosts',
      );
  }

  /** Warns if this shared flag was given. A file or a variable also serves other commands. */
  unused(flag: string, why: string): void {
    if (this.flags[flag] === undefined || this.#warnedOf.has(flag)) return;
    this.#warnedOf.add(flag);
    this.warn(`--${flag} has no effect ${why}`);
  }

  folder(): CaFolderOptions {
    return { ...folderOptions(this.#settings), log: (message) => this.info(message) };
  }

  access(): CaAccess {
    const { url, caname: caName } = this.#settings;
    const { secure, display } = parseCaUrl(url);
    this.#log('debug', `Asking the CA at ${display}`);
    if (!secure) this.unused('tls.certfiles', `on ${display}, which is plain text`);
    return { ...this.folder(), url, caName, tls: secure ? clientTls(this.#settings) : undefined };
  }

  get registrar(): Registrar {
    return (this.#registrar ??= openRegistrar(this.access()));
  }

  close(): void {
    this.#registrar?.close();
  }

  print(...lines: string[]): void {
    this.context.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
  }

  info(message: string): void {
    this.#log('info', message);
  }

  warn(message: string): void {
    this.#log('warning', message);
  }

  /** In fabric-ca-client's format, where an unknown level means `info`. */
  #log(level: string, message: string): void {
    const { debug, loglevel } = this.#settings;
    const chosen = LEVELS.indexOf(debug ? 'debug' : loglevel.toLowerCase());
    if (LEVELS.indexOf(level) < (chosen < 0 ? LEVELS.indexOf('info') : chosen)) return;
    const now = new Date();
    const local = new Date(now.getTime() - now.getTimezoneOffset() * 60_000).toISOString();
    const time = `${local.slice(0, 10).replaceAll('-', '/')} ${local.slice(11, 19)}`;
    this.context.stderr.write(`${time} [${level.toUpperCase()}] ${printable(message)}\n`);
  }

  #findFile(): string {
    const { env, cwd } = this.context;
    const { home, config } = this.flags as Record<keyof typeof HOME_FLAGS, string>;
    if (config) return resolve(cwd, config);
    const named = home || env.FABRIC_CA_CLIENT_HOME || env.FABRIC_CA_HOME || env.CA_CFG_PATH;
    return resolve(cwd, named || join(env.HOME || homedir(), '.fabric-ca-client'), FILE_NAME);
  }

  #load(): ClientSettings {
    const overrides = Object.values(SHARED_FLAGS)
      .flatMap((group) => Object.keys(group))
      .filter((flag) => !(flag in HOME_FLAGS))
      .map((flag): Override => {
        return {
          setting: SETTING_OF.get(flag) ?? flag,
          flag: `--${flag}`,
          value: this.flags[flag],
        };
      });
    const { env, cwd } = this.context;
    return loadClientSettings(this.#file, { env, cwd, overrides });
  }
}
