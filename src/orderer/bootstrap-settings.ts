// The settings with which older releases of Fabric ask for a system channel.
import { existsSync } from 'node:fs';
import { type Remark, remark, type SettingsReport } from '../runtime/settings/report.js';
import { settingError } from '../runtime/settings/resolve.js';

const METHOD_KEYS = ['BootstrapMethod', 'GenesisMethod'] as const;
const FILE_KEYS = ['BootstrapFile', 'GenesisFile'] as const;
const NO_SYSTEM_CHANNEL = 'There is no system channel; join channels with osnadmin.';

interface Bootstrap {
  readonly General: Readonly<Record<(typeof METHOD_KEYS | typeof FILE_KEYS)[number], string>>;
  readonly ChannelParticipation: { readonly Enabled: boolean };
  readonly report: SettingsReport;
}

/** Refuses a request for a system channel, and adds to the report what is left over from one. */
export function reportWithoutSystemChannel(settings: Bootstrap): SettingsReport {
  const { General, report } = settings;
  refuseSystemChannel(settings);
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

/** Fabric 2's sample file says `file` but names no block, and so asks for nothing. */
function refuseSystemChannel({ General, report: { origins } }: Bootstrap): void {
  const method = METHOD_KEYS.find((key) => origins.has(`General.${key}`));
  if (method === undefined || General[method].toLowerCase() !== 'file') return;
  const namesBlock = FILE_KEYS.some((key) => origins.has(`General.${key}`));
  if (!namesBlock && !existsSync(General.BootstrapFile)) return;
  throw settingError(
    `General.${method}`,
    origins.get(`General.${method}`),
    'a system channel is not supported; set General.BootstrapMethod to none, and join channels with osnadmin',
  );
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
