import type { Msp } from '../msp/msp.js';
import type { SettingsReport } from '../runtime/settings/report.js';
import type { KnownChannel } from './channel.js';
import type { Findings } from './findings.js';
import type { Listener } from './ports.js';
import type { KeyPairFiles } from './tls.js';

/** The checks of one peer or orderer, which its start-up and `ledgerd doctor` both run. */
export interface NodeChecks {
  readonly listeners: readonly Listener[];
  /** The folder that holds `chains/` and `index/`. */
  readonly blockStore: string;
  /** Everything but whether the ports are free. `loaded` is the local MSP of a running node. */
  run(findings: Findings, channels: readonly KnownChannel[], loaded?: Msp): Promise<void>;
}

/** A setting's name and its value. */
type Named = readonly [setting: string, value: string];

/** Ties settings to where the operator can change them. */
export class Sources {
  constructor(
    private readonly report: SettingsReport,
    private readonly fileName: string,
  ) {}

  /** The file or the variable that gave a setting, or the file where it could be given. */
  of(setting: string): string {
    return this.report.origins.get(setting) || (this.report.file ?? this.fileName);
  }

  listener(setting: string, address: string): Listener {
    return { setting, address, source: this.of(setting) };
  }

  keyPair([setting, path]: Named, [keySetting, keyPath]: Named): KeyPairFiles {
    const key = { setting: keySetting, path: keyPath };
    return { certificate: { setting, path }, key, source: this.of(setting) };
  }
}
