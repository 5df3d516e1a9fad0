// The settings with which older releases of Fabric ask for a system channel.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { type Remark, remark, type SettingsReport } from '../runtime/settings/report.js';
import { openTransactionAt } from '../wire/block.js';
import { Block } from '../wire/pb/common.js';
import { ConfigEnvelope } from '../wire/pb/config.js';

const METHOD_KEYS = ['BootstrapMethod', 'GenesisMethod'] as const;
const FILE_KEYS = ['BootstrapFile', 'GenesisFile'] as const;
const NO_SYSTEM_CHANNEL =
  'A system channel needs its block as BootstrapFile, and BootstrapMethod unset or file.';

interface Bootstrap {
  readonly General: Readonly<Record<(typeof METHOD_KEYS | typeof FILE_KEYS)[number], string>>;
  readonly ChannelParticipation: { readonly Enabled: boolean };
  readonly report: SettingsReport;
}

export interface BootstrapFile {
  readonly setting: string;
  readonly path: string;
}

/** The block to start from. Fabric 2's sample file says `file` but names none, and so asks for nothing. */
export function bootstrapFileOf({ General, report }: Bootstrap): BootstrapFile | undefined {
  const isGiven = (key: string): boolean => report.origins.has(`General.${key}`);
  const [method, named] = [METHOD_KEYS.find(isGiven), FILE_KEYS.find(isGiven)];
  const key = named ?? 'BootstrapFile';
  const path = General[key];
  // Fabric 2 takes `file` by default and Fabric 3 `none`, so without a method the file decides.
  const isAsked =
    method === undefined
      ? named !== undefined && holdsSystemBlock(path)
      : General[method].toLowerCase() === 'file' && (named !== undefined || existsSync(path));
  return isAsked ? { setting: `General.${key}`, path } : undefined;
}

function holdsSystemBlock(path: string): boolean {
  try {
    if (!statSync(path).isFile()) return false;
    const { data } = openTransactionAt(Block.decode(readFileSync(path)), 0);
    return ConfigEnvelope.decode(data).config?.channelGroup?.groups.has('Consortiums') === true;
  } catch {
    // The setting is then reported as having no effect.
    return false;
  }
}

/** Adds to the report what is left over from a system channel, if none is asked for. */
export function reportOnBootstrap(settings: Bootstrap): SettingsReport {
  const { General, report } = settings;
  if (bootstrapFileOf(settings)) return report;
  const inert = [...METHOD_KEYS, ...FILE_KEYS].flatMap((key) => {
    const [name, value] = [`General.${key}`, General[key]];
    const origin = report.origins.get(name);
    if (origin === undefined || value.toLowerCase() === 'none') return [];
    return [{ setting: name, name, value, origin, reason: NO_SYSTEM_CHANNEL }];
  });
  return {
    ...report,
    ignored: [...report.ignored, ...inert.map(({ name }) => name)],
    inert: [...report.inert, ...inert],
    warnings: [...report.warnings, ...unmetExpectations(settings)],
  };
}

function unmetExpectations({ General, ChannelParticipation, report }: Bootstrap): Remark[] {
  const about = (name: string, problem: string): Remark[] => [
    remark(name, report.origins.get(name), problem),
  ];
  const expectsGenesis = !['', 'none'].includes(General.GenesisMethod.toLowerCase());
  return [
    ...(expectsGenesis
      ? about('General.GenesisMethod', 'no system channel is made; join channels with osnadmin')
      : []),
    ...(ChannelParticipation.Enabled
      ? []
      : about(
          'ChannelParticipation.Enabled',
          'with no system channel, this orderer cannot join a channel; set it to true',
        )),
  ];
}
