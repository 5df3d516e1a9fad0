import { resolve } from 'node:path';
import type { Argv } from 'yargs';
import type { CaHost } from '../../ca/served-ca.js';
import type { CaSettings } from '../../ca/settings.js';
import { CA_SCHEMA } from '../../ca/settings-schema.js';
import type { Override } from '../../runtime/settings/load.js';
import { descendants, isSection, Setting } from '../../runtime/settings/schema.js';
import { parseSwitch } from '../../runtime/settings/switch.js';
import { FABRIC_CA_VERSION } from '../../runtime/version.js';
import type { CliContext } from '../context.js';
import { parser, textFlag } from '../parser.js';
import { serveUntilSignal } from '../serve.js';
import { versionCommand } from '../version.js';

const PROGRAM = 'fabric-ca-server';
/** As in Fabric CA, these come only from the file or a variable. */
const NO_FLAG =
  /^(?:version|signing|bccsp|operations|metrics|profile|compat|affiliations|idemix\..*file$|registry\.identities|csr\.(?:names|ca\.)|ldap\.attribute\.(?:converters|maps))|\.tls\.enabled$|enrollment\.hosts$/;
const LETTERS = new Map([
  ['boot', 'b'],
  ['debug', 'd'],
  ['port', 'p'],
  ['ca.name', 'n'],
  ['intermediate.parentserver.url', 'u'],
]);
/** Such as `-badmin:pw` or `-p7054`, but not a long name after one dash. */
const JOINED_VALUE = /^(-[bcHnpu])(?!=|[A-Za-z][\w.-]*(?:=|$))(.+)$/s;
const LOG_SPECS = {
  info: 'info',
  debug: 'debug',
  warning: 'warn',
  error: 'error',
  critical: 'error',
  fatal: 'error',
};

/** Each flag is named after its setting. */
interface Flag {
  readonly name: string;
  readonly describe: string;
  readonly kind: 'toggle' | 'list' | 'text';
}

type Given = Readonly<Record<string, unknown>>;

export async function run(args: string[], context: CliContext): Promise<void> {
  const flags = settingFlags();
  const load = (given: Given): ReturnType<typeof prepare> => prepare(flags, given, context);
  const words = args.flatMap((arg) => JOINED_VALUE.exec(arg)?.slice(1) ?? arg);
  await parser(
    'ledgerd ca server',
    args[0] === 'help' || args.length === 0 ? [...words.slice(1), '--help'] : words,
    context,
  )
    .command(
      'init',
      "Make whatever is missing of a CA's settings file, key, certificate and database",
      (command) =>
        withFlags(command, flags).example('ledgerd ca server init -b admin:adminpw -H ca', ''),
      async (given) => {
        const [{ initCa }, { settings, ...host }] = await Promise.all([
          import('../../ca/start.js'),
          load(given),
        ]);
        await initCa(settings, host);
      },
    )
    .command(
      'start',
      'Do what init does, and serve until SIGTERM or SIGINT',
      (command) =>
        withFlags(command, flags).example(
          'ledgerd ca server start -b admin:adminpw --tls.enabled',
          '',
        ),
      (given) =>
        serveUntilSignal(async () => {
          const [{ startCa }, { settings, ...host }] = await Promise.all([
            import('../../ca/start.js'),
            load(given),
          ]);
          return startCa(settings, host);
        }),
    )
    .command('version', 'Print the version', {}, () =>
      versionCommand(PROGRAM, FABRIC_CA_VERSION)([], context),
    )
    .demandCommand(1, 'Name a command: init, start or version')
    .parseAsync();
}

function settingFlags(): Flag[] {
  return descendants(CA_SCHEMA).flatMap(([name, node]): Flag[] => {
    if (isSection(node) || NO_FLAG.test(name)) return [];
    if (!(node instanceof Setting))
      return [
        {
          name,
          describe: `No effect. ${node.reason}`,
          kind: name.endsWith('reusekey') ? 'toggle' : 'text',
        },
      ];
    const { fallback, description } = node;
    const kind =
      typeof fallback === 'boolean' ? 'toggle' : Array.isArray(fallback) ? 'list' : 'text';
    const usual = kind === 'text' && fallback !== '' ? ` (default ${String(fallback)})` : '';
    return [{ name, describe: description.replaceAll('`', '').replace(/\.$/, '') + usual, kind }];
  });
}

function withFlags(command: Argv, flags: readonly Flag[]): Argv {
  command
    .option('home', {
      ...textFlag('The home folder (default FABRIC_CA_SERVER_HOME, or this one)'),
      alias: 'H',
    })
    .option('config', {
      ...textFlag('The settings file, whose folder is then the home'),
      alias: 'c',
    });
  for (const { name, describe, kind } of flags) {
    const alias = LETTERS.get(name) ?? [];
    if (kind === 'text') command.option(name, { ...textFlag(describe), alias });
    else if (kind === 'toggle') command.option(name, { type: 'boolean', describe, alias });
    else command.option(name, { type: 'string', requiresArg: true, describe, coerce: items });
  }
  return command;
}

/** A list's flag may be repeated, and each value may hold several items. */
function items(values: string | string[]): string[] {
  return [values]
    .flat()
    .flatMap((value) => value.replace(/^\[(.*)\]$/s, '$1').split(','))
    .map((item) => item.trim());
}

async function prepare(
  flags: readonly Flag[],
  given: Given,
  { env, cwd, stderr }: CliContext,
): Promise<CaHost & { settings: CaSettings }> {
  const [{ createSettingsFile, loadCaSettings }, { settingsFile }, { loggingFromEnv }] =
    await Promise.all([
      import('../../ca/settings.js'),
      import('../../ca/settings-file.js'),
      import('../../runtime/logging/logging.js'),
    ]);
  const { home, config } = given as { home?: string; config?: string };
  const file = config ? resolve(cwd, config) : settingsFile({ env, cwd }, home);
  const overrides = flags.map(({ name }): Override => ({
    setting: name,
    flag: `--${name}`,
    value: given[name],
  }));
  const sources = { env, cwd, file, overrides };
  const isNew = createSettingsFile(sources);
  const settings = loadCaSettings(sources);
  const logging = loggingFromEnv(
    env,
    stderr,
    settings.debug ? 'debug' : LOG_SPECS[settings.loglevel],
  );
  const logger = logging.logger('settings');
  if (home && config) logger.warn('--home has no effect: the folder of --config is the home');
  logger.info(
    isNew
      ? `Created default configuration file at ${file}`
      : `Configuration file location: ${file}`,
  );
  return {
    settings,
    logging,
    parentFirst: parseSwitch(env.CA_CHAIN_PARENT_FIRST ?? '') ?? false,
  };
}
