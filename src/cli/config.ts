import { basename } from 'node:path';
import {
  effectiveSettings,
  type EffectiveSettings,
  type EffectiveValue,
  type Role,
} from '../runtime/settings/effective.js';
import { MissingSettingsError } from '../runtime/settings/load.js';
import { nearestName } from '../runtime/spelling.js';
import { CA_CONVENTIONS, caSources, loadCaSettings } from '../ca/settings.js';
import { CA_SCHEMA } from '../ca/settings-schema.js';
import { loadOrdererSettings, ORDERER_CONVENTIONS, ORDERER_SCHEMA } from '../orderer/settings.js';
import { loadPeerSettings, PEER_CONVENTIONS, PEER_SCHEMA } from '../peer/settings.js';
import { type CliContext, ExitError } from './context.js';
import { printable } from './display/printable.js';
import { parser } from './parser.js';

const ROLES = {
  peer: { schema: PEER_SCHEMA, conventions: PEER_CONVENTIONS, load: loadPeerSettings },
  orderer: { schema: ORDERER_SCHEMA, conventions: ORDERER_CONVENTIONS, load: loadOrdererSettings },
  ca: { schema: CA_SCHEMA, conventions: CA_CONVENTIONS, load: loadCaSettings },
} satisfies Record<string, Role>;
const ROLE_NAMES = ['peer', 'orderer', 'ca'] as const;
/** One long path must not push every source off the screen. */
const MAX_COLUMN_CHARACTERS = 80;

type RoleName = (typeof ROLE_NAMES)[number];
type Shown = [RoleName, EffectiveSettings];

interface Choice {
  readonly role: RoleName | undefined;
  readonly setting: string | undefined;
  readonly given: boolean | undefined;
  readonly json: boolean | undefined;
}

export async function run(args: string[], context: CliContext): Promise<void> {
  await parser('ledgerd config', args, context)
    .command(
      'show [role] [setting]',
      'Print each value that a node would start with, and where it comes from',
      (command) =>
        command
          .positional('role', {
            choices: ROLE_NAMES,
            describe: 'Whose settings; by default, each role whose file is found',
          })
          .positional('setting', { type: 'string', describe: 'Only this setting or section' })
          .option('given', { type: 'boolean', describe: 'Leave out defaults' })
          .option('json', { type: 'boolean', describe: 'Print JSON' })
          .example('ledgerd config show peer peer.tls', "A peer's TLS settings")
          .epilogue(
            'Reads FABRIC_CFG_PATH and the CORE_, ORDERER_ or FABRIC_CA_SERVER_ variables as a ' +
              'node does. Secrets are masked. Exits with 1 if a node would refuse a value.',
          ),
      (choice) => show(choice, context),
    )
    .demandCommand(1, 'Name a command: show')
    .parseAsync();
}

function show(choice: Choice, context: CliContext): void {
  const shown = readRoles(choice.role, context).map(([role, it]): Shown => [
    role,
    { ...it, settings: chosen(it.settings, choice) },
  ]);
  if (choice.json) {
    context.stdout.write(`${JSON.stringify(Object.fromEntries(shown), null, 2)}\n`);
  } else {
    context.stdout.write(shown.map(listing).join('\n'));
    for (const [, { warnings, errors }] of shown) {
      for (const warning of warnings) context.stderr.write(`Warning: ${printable(warning)}\n`);
      for (const error of errors) context.stderr.write(`Error: ${printable(error)}\n`);
    }
  }
  if (shown.some(([, { errors }]) => errors.length > 0)) throw new ExitError(1);
}

function readRoles(only: RoleName | undefined, { env, cwd }: CliContext): Shown[] {
  const missing = new Set<string>();
  const found = (only ? [only] : ROLE_NAMES).flatMap((role): Shown[] => {
    try {
      const sources = role === 'ca' ? caSources({ env, cwd }) : { env, cwd };
      return [[role, effectiveSettings(ROLES[role], sources)]];
    } catch (error) {
      if (!(error instanceof MissingSettingsError)) throw error;
      // Whoever has no CA should hear only about FABRIC_CFG_PATH.
      if (only || role !== 'ca') missing.add(error.message);
      return [];
    }
  });
  if (found.length === 0) throw new Error([...missing].join('\n'));
  return found;
}

function chosen(values: readonly EffectiveValue[], { setting, given }: Choice): EffectiveValue[] {
  const prefix = setting === undefined ? '' : `${setting.toLowerCase()}.`;
  const named = values.filter(({ name }) => `${name.toLowerCase()}.`.startsWith(prefix));
  if (setting !== undefined && named.length === 0) {
    const known = values.flatMap(({ name }) => [name, name.replace(/\.[^.]*$/, '')]);
    const nearest = nearestName(setting, new Set(known));
    throw new Error(`${printable(setting)} has no value; the nearest known name is ${nearest}`);
  }
  return named.filter(({ origin }) => !given || origin !== undefined);
}

function listing([role, { file, settings }]: Shown): string {
  const rows = settings.map(
    (it) => [`${printable(it.name)}: ${valueText(it.value)}`, note(it)] as const,
  );
  const widths = rows.map(([left]) => left.length).filter((it) => it <= MAX_COLUMN_CHARACTERS);
  const width = Math.max(0, ...widths);
  const lines = rows.map(([left, right]) => `${left.padEnd(width)}  # ${printable(right)}\n`);
  return `# ${role}: ${printable(file ?? '')}\n${lines.join('')}`;
}

function note({ value, source, origin = '', noEffect }: EffectiveValue): string {
  const where = {
    default: origin ? `default, since ${origin} is empty` : 'default',
    derived: 'derived from other settings',
    file: basename(origin),
    variable: origin,
  }[source];
  if (value === null) return `${where}; refused`;
  return noEffect ? `${where}; no effect. ${noEffect}` : where;
}

/** Quotes whatever YAML would not read back as the same text. */
function valueText(value: unknown): string {
  const isPlain =
    typeof value === 'string' &&
    /^[\w/][\w/.:@ -]*$/.test(value) &&
    !/: |[: ]$|^null$/i.test(value);
  return isPlain ? value : printable(JSON.stringify(value));
}
