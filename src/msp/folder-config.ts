import { Section } from '../runtime/yaml-section.js';
import { parseYaml } from '../runtime/yaml.js';
import { messageOf } from '../wire/errors.js';
import { MspError } from './identity.js';

const ROLE_KEYS = ['Client', 'Peer', 'Admin', 'Orderer'].map((role) => `${role}OUIdentifier`);

/** A unit's name and the path, within the MSP folder, of its CA. Either may be empty. */
export interface UnitSetting {
  readonly name: string;
  readonly certificate: string;
}

export interface UnitSettings {
  readonly required: readonly UnitSetting[];
  /** Undefined unless NodeOUs are enabled. */
  readonly nodeOUs:
    Readonly<Record<'client' | 'peer' | 'admin' | 'orderer', UnitSetting>> | undefined;
}

/**
 * Reads an MSP folder's `config.yaml`. Its keys decide who is an admin, so one that Fabric would
 * pass over for its case is passed over here too, with a warning.
 */
export function parseUnitSettings(
  source: string,
  path: string,
  warn: (message: string) => void = () => undefined,
): UnitSettings {
  try {
    const document = parseYaml(source, path, { scalarsAsText: true, warn });
    return Section.read(document, { fileName: path, warn, exactCase: true }, (root) => ({
      required: root.sections('OrganizationalUnitIdentifiers', readUnit),
      nodeOUs: root.section('NodeOUs', readNodeUnits),
    }));
  } catch (cause) {
    throw new MspError(messageOf(cause), { cause });
  }
}

function readNodeUnits(section: Section): UnitSettings['nodeOUs'] {
  if (!section.flag('Enable')) {
    section.passOver(ROLE_KEYS);
    return undefined;
  }
  const role = (name: string): UnitSetting => section.section(`${name}OUIdentifier`, readUnit);
  return {
    client: role('Client'),
    peer: role('Peer'),
    admin: role('Admin'),
    orderer: role('Orderer'),
  };
}

function readUnit(unit: Section): UnitSetting {
  return { name: unit.text('OrganizationalUnitIdentifier'), certificate: unit.text('Certificate') };
}
