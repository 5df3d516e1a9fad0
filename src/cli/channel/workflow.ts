// The steps that the commands share: who acts, where the configuration comes from, where a change goes.
import { writeFileSync } from 'node:fs';
import { decodeConfig, UNNAMED_CHANNEL } from '../../admin/governance/files.js';
import {
  type Edit,
  propose,
  review,
  type Review,
  signedBy,
} from '../../admin/governance/proposal.js';
import {
  type ChannelAccess,
  type ConfigBlock,
  fetchConfig,
  submitUpdate,
} from '../../admin/governance/submit.js';
import type { ChannelConfig } from '../../channel/config.js';
import { messageOf } from '../../wire/errors.js';
import type { Signer } from '../../wire/signing.js';
import { duration, type FlagValues, list, text, toggle } from '../peer/flags.js';
import type { Session } from '../peer/session.js';
import { print, reviewLines } from './report.js';

export const READ_FLAGS = {
  channelID: text('The channel', 'c'),
  block: text('Take the configuration from this file, not from a node', 'b'),
  mspDir: text("Act as the signer of this MSP folder, in place of core.yaml's"),
  mspID: text('The MSP ID of that folder'),
  bestEffort: toggle('Read even from an orderer that is cut off from consensus'),
  timeout: duration('How long to wait for an answer, or for a change to be in force', '30s'),
};

export const SIGN_FLAGS = {
  ...READ_FLAGS,
  cosigner: list('Also sign as MSPID=folder; once for each'),
  force: toggle('Go ahead in spite of warnings'),
  'dry-run': toggle('Show the change and the signatures that it needs, and stop'),
};

export const CHANGE_FLAGS = {
  ...SIGN_FLAGS,
  out: text('Write the update to this new file for others to sign, and submit nothing'),
  unsigned: toggle('Leave out your own signature, with --out or --dry-run'),
};

type ReadFlags = FlagValues<typeof READ_FLAGS>;
type SignFlags = FlagValues<typeof SIGN_FLAGS>;

export interface Current {
  readonly config: ChannelConfig;
  /** Undefined if it came from a file. */
  readonly block?: ConfigBlock;
}

/** `channelId` is that of an update file, if there is one. */
export async function currentConfig(
  session: Session,
  flags: ReadFlags,
  channelId = flags.channelID,
): Promise<Current> {
  if (flags.channelID && flags.channelID !== channelId) {
    throw new Error(`the update is for channel ${channelId}, not ${flags.channelID}`);
  }
  if (flags.block) return { config: configIn(session, flags.block, channelId || undefined) };
  if (!channelId) throw new Error('name the channel with -c, or a config block with --block');
  const block = await fetchConfig(channelAccess(session, flags, channelId));
  return { config: block.config, block };
}

export function configIn(session: Session, file: string, channelId?: string): ChannelConfig {
  return decodeConfig(session.read(file, `cannot read ${file}`), file, channelId);
}

/** Checks and shows an edit, and then submits it, writes it to a file, or stops. */
export async function change(
  session: Session,
  flags: FlagValues<typeof CHANGE_FLAGS>,
  edit: Edit,
  { stopsAtCautions = false } = {},
): Promise<void> {
  const { out, unsigned } = flags;
  if (unsigned && !out && !flags['dry-run']) throw new Error('--unsigned needs --out or --dry-run');
  const { config } = await currentConfig(session, flags);
  if (config.channelId === UNNAMED_CHANNEL && !flags.channelID) {
    throw new Error(`${flags.block} does not name its channel: give it with -c`);
  }
  const proposal = propose(config, edit);
  if (!proposal) return print(session, 'Nothing to change: the configuration is that way already.');
  const signers = unsigned ? cosigners(session, flags) : allSigners(session, flags);
  const transaction = signedBy(proposal.transaction, signers);
  const reviewed = review(config, transaction);
  if (!present(session, flags, reviewed, proposal.notes, stopsAtCautions)) return;
  if (out) {
    writeNewFile(session, out, transaction);
    print(session, '', `Wrote ${out}. ${nextStep(reviewed, out)}`);
  } else if (reviewed.isApproved) await submit(session, flags, config, transaction);
  else {
    throw new Error(
      'more signatures are needed, so nothing was submitted. ' +
        'Add --out <file> to write the update for others to sign',
    );
  }
}

/** Prints a review, and says whether to go on. */
export function present(
  session: Session,
  flags: SignFlags,
  reviewed: Review,
  notes: readonly string[] = [],
  stopsAtCautions = false,
): boolean {
  print(session, ...reviewLines(reviewed, notes));
  const isDoubtful =
    reviewed.hazards.length > 0 || (stopsAtCautions && reviewed.cautions.length > 0);
  if (isDoubtful && !flags.force) {
    throw new Error('stopped at the warnings above. If you do mean this change, add --force');
  }
  if (flags['dry-run']) print(session, '', 'Dry run: nothing was written or submitted.');
  return !flags['dry-run'];
}

export async function submit(
  session: Session,
  flags: ReadFlags,
  current: ChannelConfig,
  transaction: Buffer,
): Promise<void> {
  const access = channelAccess(session, flags, current.channelId);
  session.activity.begin('Waiting for the update to come into force');
  const block = await submitUpdate(access, session.orderer(), current, transaction);
  const outcome = block
    ? `In force: ${placeOf(block)}.`
    : 'In force: as the change says, this identity can no longer read the channel.';
  print(session, '', outcome);
}

export function placeOf({ config, number }: ConfigBlock): string {
  return `configuration ${config.sequence} of ${config.channelId}, in block ${number}`;
}

export function nextStep({ isApproved }: Review, file: string): string {
  return isApproved
    ? `It has every signature. Next: ledgerd channel config submit ${file}`
    : `Next, each other signer runs: ledgerd channel config sign ${file}`;
}

export function allSigners(session: Session, flags: SignFlags): Signer[] {
  return [ownSigner(session, flags), ...cosigners(session, flags)];
}

function cosigners(session: Session, { cosigner }: SignFlags): Signer[] {
  return cosigner.map((given) => {
    const [, mspId, dir] = /^([^=]+)=(.+)$/.exec(given) ?? [];
    if (!mspId || !dir) throw new Error(`--cosigner takes MSPID=folder, not ${given}`);
    return session.signerIn(dir, mspId);
  });
}

function ownSigner(session: Session, { mspDir, mspID }: ReadFlags): Signer {
  if (!mspDir && !mspID) return session.signer();
  if (!mspDir || !mspID) throw new Error('--mspDir and --mspID go together');
  return session.signerIn(mspDir, mspID);
}

function channelAccess(session: Session, flags: ReadFlags, channelId: string): ChannelAccess {
  if (flags.timeout <= 0) throw new Error('--timeout must be more than 0s');
  const signer = ownSigner(session, flags);
  const { address, ...transport } = session.orderer();
  const source = address
    ? { signer, orderer: { ...transport, address } }
    : session.peer({}, signer);
  return { channelId, source, timeoutMs: flags.timeout, bestEffort: flags.bestEffort };
}

/** A file that exists may hold signatures that took days to gather. */
function writeNewFile(session: Session, file: string, content: Buffer): void {
  try {
    writeFileSync(session.path(file), content, { flag: 'wx' });
  } catch (cause) {
    const exists = (cause as NodeJS.ErrnoException).code === 'EEXIST';
    const reason = exists ? 'it exists. Remove it, or choose another name' : messageOf(cause);
    throw new Error(`cannot write ${file}: ${reason}`, { cause });
  }
}
