// Checks a set-up without starting it. Nothing here writes to disk or dials another node.
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ChannelConfig } from '../channel/config.js';
import type { KnownChannel } from '../checks/channel.js';
import { type Finding, Findings, splitAdvice } from '../checks/findings.js';
import { checkIdemixFolder } from '../checks/idemix.js';
import { checkMsp, type MspSubject } from '../checks/msp.js';
import type { NodeChecks } from '../checks/node.js';
import { checkFree } from '../checks/ports.js';
import { portHolder } from '../checks/running.js';
import { listChannels, readJoinBlock } from '../ledger/blocks/folder.js';
import { readLastConfigBlock } from '../ledger/blocks/last-config.js';
import { channelsFolder } from '../ledger/storage/layout.js';
import { signerType } from '../msp/folder-type.js';
import { OrdererChecks } from '../orderer/checks.js';
import { loadOrdererSettings } from '../orderer/settings.js';
import { PeerChecks } from '../peer/checks.js';
import { loadPeerSettings } from '../peer/settings.js';
import { loggingFromEnv } from '../runtime/logging/logging.js';
import type { SettingsSources } from '../runtime/settings/load.js';
import type { SettingsReport } from '../runtime/settings/report.js';
import { messageOf } from '../wire/errors.js';
import { Block } from '../wire/pb/common.js';

export type NodeKind = 'peer' | 'orderer';

export interface DoctorOptions {
  /** How long before a certificate expires that a warning is due. */
  readonly noticeMs?: number | undefined;
}

export interface NodeDoctorOptions extends DoctorOptions, SettingsSources {
  /** Files of config blocks, for channels that the node has yet to join or to hear news of. */
  readonly blocks?: readonly string[] | undefined;
}

const SETTINGS_FILES = { peer: 'core.yaml', orderer: 'orderer.yaml' };
const LOGGING_VARIABLES = ['FABRIC_LOGGING_SPEC', 'FABRIC_LOGGING_FORMAT'];
/** How a remark on a setting begins. */
const ORIGIN = /^[^:]*? \(from (.+?)\): /;
const VARIABLE = /^(?:CORE|ORDERER)_\w+(?=: )/;

export function examineMsp(subject: MspSubject, { noticeMs }: DoctorOptions = {}): Finding[] {
  const findings = new Findings(noticeMs);
  if (signerType(subject.dir) === 'idemix') checkIdemixFolder(findings, subject);
  else checkMsp(findings, subject);
  return findings.all;
}

/** Reads the settings as the node would, then checks all that they name. */
export async function examineNode(kind: NodeKind, options: NodeDoctorOptions): Promise<Finding[]> {
  const findings = new Findings(options.noticeMs);
  const checks = checkSettings(findings, kind, options);
  if (!checks) return findings.all;
  const stored = await storedChannels(findings, channelsFolder(checks.blockStore));
  const given = await givenChannels(findings, options.blocks ?? []);
  // A block that is given stands for a channel as it is about to be.
  const channels = new Map([...stored, ...given].map((it) => [it.config.channelId, it]));
  if (channels.size === 0) {
    findings.ok('channel', checks.blockStore, 'no channel is stored; --block checks against one');
  }
  await checks.run(findings, [...channels.values()]);
  const lockFile = join(checks.blockStore, 'index', 'LOCK');
  await checkFree(findings, checks.listeners, (port) => portHolder(lockFile, port));
  return findings.all;
}

function checkSettings(
  findings: Findings,
  kind: NodeKind,
  { env, cwd }: SettingsSources,
): NodeChecks | undefined {
  for (const name of LOGGING_VARIABLES) {
    findings.attempt('settings', name, 'correct the variable', () =>
      loggingFromEnv({ [name]: env[name] }, { write: () => undefined }),
    );
  }
  const fileName = SETTINGS_FILES[kind];
  try {
    const settings =
      kind === 'peer' ? loadPeerSettings({ env, cwd }) : loadOrdererSettings({ env, cwd });
    checkReport(findings, settings.report.file ?? fileName, settings.report);
    return 'peer' in settings ? new PeerChecks(settings) : new OrdererChecks(settings);
  } catch (error) {
    // Each wrong value has a line, but a file that cannot be parsed is one fault.
    const lines = messageOf(error).split('\n');
    for (const text of lines.every((line) => ORIGIN.test(line)) ? lines : [messageOf(error)]) {
      findings.refusal('settings', ORIGIN.exec(text)?.[1] ?? fileName, 'correct the setting', text);
    }
    return undefined;
  }
}

function checkReport(
  findings: Findings,
  file: string,
  { ignored, warnings }: SettingsReport,
): void {
  findings.ok('settings', file, 'every value can be used');
  if (ignored.length > 0) findings.ok('settings', file, `no effect: ${ignored.join(', ')}`);
  for (const { message: text } of warnings) {
    const { message, remedy } = splitAdvice(text, 'correct the setting, or remove it');
    findings.warning(
      'settings',
      ORIGIN.exec(text)?.[1] ?? VARIABLE.exec(text)?.[0] ?? file,
      message,
      remedy,
    );
  }
}

async function storedChannels(findings: Findings, dir: string): Promise<KnownChannel[]> {
  const remedy = "run this as the node's user; if the files are damaged, restore them";
  const channels: KnownChannel[] = [];
  let ids: string[] = [];
  try {
    if (existsSync(dir)) ids = await listChannels(dir);
  } catch (error) {
    findings.refusal('disk', dir, remedy, error);
  }
  for (const file of ids.map((id) => join(dir, id))) {
    try {
      const block = (await readJoinBlock(file)) ?? (await readLastConfigBlock(file));
      if (block) channels.push({ file, config: ChannelConfig.fromBlock(block) });
    } catch (error) {
      findings.refusal('channel', file, remedy, error);
    }
  }
  return channels;
}

async function givenChannels(
  findings: Findings,
  files: readonly string[],
): Promise<KnownChannel[]> {
  const remedy = 'give a block from configtxgen, or from "peer channel fetch config"';
  const channels: KnownChannel[] = [];
  for (const file of files) {
    try {
      channels.push({ file, config: ChannelConfig.fromBlock(Block.decode(await readFile(file))) });
    } catch (error) {
      findings.refusal('channel', file, remedy, error);
    }
  }
  return channels;
}
