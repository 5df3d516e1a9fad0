import { formatJson } from '../../admin/config-json/to-json.js';
import { differences } from '../../admin/governance/difference.js';
import { createsChannel, holdsUpdate } from '../../admin/governance/files.js';
import { type Review, review, signedBy } from '../../admin/governance/proposal.js';
import { resultsFrom } from '../../admin/governance/submit.js';
import { jsonAt, settingsAt, summarize } from '../../admin/governance/summary.js';
import { openUpdate } from '../../admin/peer/config-update.js';
import type { ChannelConfig } from '../../channel/config.js';
import { messageOf } from '../../wire/errors.js';
import type { Command } from '../context.js';
import { type FlagValues, toggle } from '../peer/flags.js';
import type { Session } from '../peer/session.js';
import { verb, verbGroup } from '../peer/verb.js';
import { CHANGES } from './changes.js';
import { LEGACY } from './legacy.js';
import { differenceLines, print, reviewLines, settingLines, summaryLines } from './report.js';
import {
  allSigners,
  configIn,
  currentConfig,
  nextStep,
  placeOf,
  present,
  READ_FLAGS,
  SIGN_FLAGS,
  submit as submitTransaction,
} from './workflow.js';

const show = verb({
  summary: 'Print a summary of the configuration, or all that is at one path',
  operands: ['[path]'],
  surplus: 'refuse',
  flags: { json: toggle("Print configtxlator's JSON"), ...READ_FLAGS },
  async run(session, flags, [path]): Promise<void> {
    const { config, block } = await currentConfig(session, flags);
    if (flags.json) return session.print(formatJson(jsonAt(config, path)).trimEnd());
    if (path === undefined) {
      const place = block ? placeOf(block) : `configuration ${config.sequence}, in ${flags.block}`;
      return print(session, `This is ${place}.`, ...summaryLines(summarize(config, new Date())));
    }
    const settings = settingsAt(config, path);
    const [top] = settings;
    print(session, ...(top.kind === 'whole' ? settingLines(settings).slice(1) : top.text));
  },
});

const diff = verb({
  summary: 'Show what an update would change and who has signed it, or compare configurations',
  operands: ['[older configuration]', '<update or newer configuration>'],
  surplus: 'refuse',
  flags: READ_FLAGS,
  async run(session, flags, operands): Promise<void> {
    const [file, older] = operands.toReversed();
    if (file === undefined) throw new Error('name an update file, or one or two config blocks');
    if (older && flags.block) throw new Error('give two files, or --block and one');
    const from = { ...flags, block: older ?? flags.block };
    if (holdsUpdate(session.read(file, `cannot read ${file}`))) {
      const pending = await openPending(session, from, file);
      if (pending) print(session, ...reviewLines(review(pending.config, pending.transaction)));
      return;
    }
    const newer = configIn(session, file);
    const { config } = await currentConfig(session, from);
    print(session, ...differenceLines(differences(config.root, newer.root)));
  },
});

const sign = verb({
  summary: 'Show an update, and add your signature to its file',
  operands: ['<update file>'],
  surplus: 'refuse',
  flags: SIGN_FLAGS,
  async run(session, flags, [file = '']): Promise<void> {
    const pending = await signPending(session, flags, file);
    if (!pending) return;
    const { signed, reviewed } = pending;
    session.replace(file, signed);
    print(session, '', `Signed ${file}. ${nextStep(reviewed, file)}`);
  },
});

const submit = verb({
  summary: 'Sign an update, send it to an orderer, and wait until it is in force',
  operands: ['<update file>'],
  surplus: 'refuse',
  flags: SIGN_FLAGS,
  async run(session, flags, [file = '']): Promise<void> {
    const pending = await signPending(session, flags, file);
    if (!pending) return;
    const { signed, reviewed } = pending;
    if (!reviewed.isApproved)
      throw new Error('more signatures are needed, so nothing was submitted');
    await submitTransaction(session, flags, pending.config, signed);
  },
});

export const run: Command = verbGroup('ledgerd channel config', {
  show,
  diff,
  ...CHANGES,
  sign,
  submit,
  ...LEGACY,
});

/** Undefined, having said so, if the update is the one that made the current configuration. */
async function openPending(
  session: Session,
  flags: FlagValues<typeof READ_FLAGS>,
  file: string,
): Promise<{ config: ChannelConfig; transaction: Buffer } | undefined> {
  if (!file) throw new Error('name the update file');
  const transaction = session.read(file, `cannot read ${file}`);
  if (!holdsUpdate(transaction)) throw new Error(`${file} holds no CONFIG_UPDATE envelope`);
  const { channelId } = openUpdate(transaction);
  const { config, block } = await currentConfig(session, flags, channelId).catch(
    (cause: unknown) => {
      if (!createsChannel(transaction)) throw cause;
      throw new Error(
        `${messageOf(cause)}. ${file} is a request to create ${channelId}: sign it with ` +
          '"peer channel signconfigtx", and send it with "peer channel create"',
        { cause },
      );
    },
  );
  if (!block || !resultsFrom(block, transaction)) return { config, transaction };
  print(session, `In force already: ${placeOf(block)}.`);
  return undefined;
}

/** Signs an update file's contents and shows the result. Undefined if there is no more to do. */
async function signPending(
  session: Session,
  flags: FlagValues<typeof SIGN_FLAGS>,
  file: string,
): Promise<{ config: ChannelConfig; signed: Buffer; reviewed: Review } | undefined> {
  const pending = await openPending(session, flags, file);
  if (!pending) return undefined;
  const { config, transaction } = pending;
  const signed = signedBy(transaction, allSigners(session, flags));
  const reviewed = review(config, signed);
  return present(session, flags, reviewed) ? { config, signed, reviewed } : undefined;
}
