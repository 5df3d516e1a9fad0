import { MspManager } from '../msp/manager.js';
import { createMsp } from '../msp/create.js';
import { type Msp, type MspVersion } from '../msp/msp.js';
import type { ConfigGroup } from '../wire/pb/config.js';
import type { MSPConfig } from '../wire/pb/msp.js';
import { ConfigError, within } from './errors.js';

export interface Organization {
  /** The name of its group in the configuration, which need not be its MSP ID. */
  readonly name: string;
  readonly mspId: string;
  readonly msp: Msp;
  /** The PEM certificates of its root and intermediate TLS CAs. */
  readonly tlsRoots: readonly Buffer[];
}

/** Collects the MSPs of one configuration. Organisations that share an MSP must agree on it. */
export class MspRegistry {
  private readonly defined = new Map<string, { config: MSPConfig; msp: Msp }>();

  constructor(
    private readonly version: MspVersion,
    private readonly previous?: MspManager,
  ) {}

  organization(name: string, config: MSPConfig): Organization {
    const msp = this.define(config);
    return { name, mspId: msp.id, msp, tlsRoots: tlsRootsOf(msp) };
  }

  manager(): MspManager {
    return new MspManager([...this.defined.values()].map(({ msp }) => msp));
  }

  private define(config: MSPConfig): Msp {
    for (const { config: other, msp } of this.defined.values()) {
      if (other.type === config.type && other.config.equals(config.config)) return msp;
    }
    const msp =
      this.previous?.all().find((it) => it.servesAs?.(config, this.version)) ??
      within('setting up the MSP manager failed', () => createMsp(config, this.version));
    if (msp.id === '') throw new ConfigError('its MSP has empty MSP ID');
    if (this.defined.has(msp.id)) {
      throw new ConfigError(`Attempted to define two different versions of MSP: ${msp.id}`);
    }
    this.defined.set(msp.id, { config, msp });
    return msp;
  }
}

export function tlsRootsOf(msp: Msp): Buffer[] {
  return [...msp.tlsRootCerts, ...msp.tlsIntermediateCerts];
}

/** Reads each sub-group of `parent` as an organisation, by name. */
export function readOrganizations<T extends Organization>(
  parent: ConfigGroup,
  read: (name: string, group: ConfigGroup) => T,
): Map<string, T> {
  const organizations = new Map<string, T>();
  for (const [name, group] of parent.groups) {
    within(`organization ${name}`, () => {
      if (group.groups.size > 0) throw new ConfigError('its config does not allow sub-groups');
      if (!group.values.has('MSP')) throw new ConfigError('it has no MSP value');
      organizations.set(name, read(name, group));
    });
  }
  return organizations;
}
