import { isMapping, parseYaml } from '../runtime/yaml.js';
import { MspError } from './identity.js';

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

/** Reads an MSP folder's `config.yaml`. */
export function parseUnitSettings(source: string, path: string): UnitSettings {
  function refuse(key: string, expected: string): never {
    throw new MspError(`${path}: ${key} must be ${expected}`);
  }
  function mapping(value: unknown, key: string): Record<string, unknown> {
    if (value === null || value === undefined) return {};
    return isMapping(value) ? value : refuse(key, 'a mapping');
  }
  function text(value: unknown, key: string): string {
    return typeof value === 'string' ? value : value ? refuse(key, 'text') : '';
  }
  function unit(value: unknown, key: string): UnitSetting {
    const { OrganizationalUnitIdentifier: name, Certificate: certificate } = mapping(value, key);
    return {
      name: text(name, `${key}.OrganizationalUnitIdentifier`),
      certificate: text(certificate, `${key}.Certificate`),
    };
  }

  const root = mapping(parseYaml(source, path, { scalarsAsText: true }), 'the file');
  const listKey = 'OrganizationalUnitIdentifiers';
  const listed = root[listKey] ?? [];
  const required = Array.isArray(listed)
    ? listed.map((item) => unit(item, listKey))
    : refuse(listKey, 'a list');

  const section = mapping(root.NodeOUs, 'NodeOUs');
  const enable = text(section.Enable, 'NodeOUs.Enable');
  if (/^(false|no?|off|)$/i.test(enable)) return { required, nodeOUs: undefined };
  if (!/^(true|y|yes|on)$/i.test(enable)) refuse('NodeOUs.Enable', 'true or false');
  const role = (name: string): UnitSetting =>
    unit(section[`${name}OUIdentifier`], `NodeOUs.${name}OUIdentifier`);
  return {
    required,
    nodeOUs: {
      client: role('Client'),
      peer: role('Peer'),
      admin: role('Admin'),
      orderer: role('Orderer'),
    },
  };
}
