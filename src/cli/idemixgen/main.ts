import { resolve } from 'node:path';
import type { CliContext } from '../context.js';
import { dispatch, subcommand } from '../dispatch.js';
import { kingpinArguments, parser, textFlag, UsageError } from '../parser.js';
import { versionCommand } from '../version.js';

const CURVE = 'FP256BN_AMCL';
/** Those of the flags below that take the next word. */
const TAKES_VALUE = /^(-[cuer]|--(output|curve|ca-input|org-unit|enrollmentId|revocationHandle))$/;

const SHARED_FLAGS = {
  output: { ...textFlag('The folder to write into'), default: 'idemix-config' },
  curve: { ...textFlag(`The curve; only ${CURVE}`), alias: 'c', default: CURVE },
  aries: { type: 'boolean', describe: "Not supported: Fabric's nodes do not take BBS credentials" },
} as const;

const SUMMARIES = {
  keygen: "Make an issuer's keys, and the public folder that a channel needs",
  signer: 'Issue a credential, and write the folder that a client signs with',
};

const SUBCOMMANDS = new Map([
  subcommand('ca-keygen', SUMMARIES.keygen, keygen),
  subcommand('signerconfig', SUMMARIES.signer, signerConfig),
  subcommand('version', 'Show version information', versionCommand('idemixgen')),
]);

export function run(args: string[], context: CliContext): Promise<void> {
  const words = /^--?version$/.test(args[0] ?? '') ? ['version'] : kingpinArguments(args, context);
  return dispatch('idemixgen', SUBCOMMANDS, commandFirst(spelledOut(words)), context);
}

/** Kingpin also takes `-uSales` and `--no-admin`. */
function spelledOut(words: readonly string[]): string[] {
  return words.flatMap((word, at) => {
    if (TAKES_VALUE.test(words[at - 1] ?? '')) return word;
    const joined = /^(-[cuer])([^=].*)$/s.exec(word);
    return joined?.slice(1) ?? word.replace(/^--no-(admin|aries)$/, '--$1=false');
  });
}

/** The shared flags may come before the command. */
function commandFirst(words: readonly string[]): string[] {
  const at = words.findIndex(
    (it, i) => !it.startsWith('-') && !TAKES_VALUE.test(words[i - 1] ?? ''),
  );
  return [...words.filter((_, i) => i === at), ...words.filter((_, i) => i !== at)];
}

async function keygen(args: string[], context: CliContext): Promise<void> {
  const flags = await parser('idemixgen ca-keygen', args, context)
    .usage(`Usage: $0 [flags]\n\n${SUMMARIES.keygen}`)
    .options(SHARED_FLAGS)
    .example('$0 --output issuer', '')
    .parseAsync();
  if (flags.help === true) return;
  checkScheme(flags);
  const { createIssuer } = await import('../../admin/idemixgen/material.js');
  createIssuer(resolve(context.cwd, flags.output));
}

async function signerConfig(args: string[], context: CliContext): Promise<void> {
  const flags = await parser('idemixgen signerconfig', args, context)
    .usage(`Usage: $0 [flags]\n\n${SUMMARIES.signer}`)
    .options({
      ...SHARED_FLAGS,
      'ca-input': textFlag('The folder that ca-keygen wrote, if not --output'),
      'org-unit': { ...textFlag("The holder's organisational unit, which is shown"), alias: 'u' },
      admin: { type: 'boolean', alias: 'a', describe: 'Make the holder an admin, which is shown' },
      enrollmentId: { ...textFlag("The holder's name, which is hidden"), alias: 'e' },
      revocationHandle: { ...textFlag("The credential's handle, which is hidden"), alias: 'r' },
    })
    .example('$0 --ca-input issuer --output ann -u sales -e ann -r 1', '')
    .parseAsync();
  if (flags.help === true) return;
  checkScheme(flags);
  const { createSigner } = await import('../../admin/idemixgen/material.js');
  const output = resolve(context.cwd, flags.output);
  createSigner(resolve(context.cwd, flags['ca-input'] || output), output, {
    unit: flags['org-unit'] ?? '',
    role: flags.admin ? 'admin' : 'member',
    enrollmentId: flags.enrollmentId ?? '',
    revocationHandle: flags.revocationHandle ?? '',
  });
}

function checkScheme({ curve, aries }: { curve: string; aries: boolean | undefined }): void {
  const refused = aries ? '--aries' : curve !== CURVE && `curve ${JSON.stringify(curve)}`;
  if (!refused) return;
  throw new UsageError(
    `${refused} is not supported: nodes, Fabric's too, verify only the default scheme on ${CURVE}. ` +
      'Leave the flag out',
  );
}
