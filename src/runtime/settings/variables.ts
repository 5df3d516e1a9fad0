// Maps environment variables, such as CORE_PEER_TLS_ENABLED, to settings.
import { messageOf } from '../../wire/errors.js';
import { nearestName } from '../spelling.js';
import { parseYaml } from '../yaml.js';
import { dereferenced } from './indirection.js';
import { remark } from './report.js';
import type { Resolver } from './resolve.js';
import { descendants, isSection, type SchemaNode, type Section, Setting } from './schema.js';

export const LOGGING_VARIABLES = ['FABRIC_LOGGING_SPEC', 'FABRIC_LOGGING_FORMAT'];

/** Scripts set the likes of ORDERER_CA, so a name outside every section must be this near. */
const MAX_STRAY_EDITS = 2;
/** Kubernetes sets these for every service, and one may be called orderer-admin. */
const SERVICE_LINK = /_(?:SERVICE_(?:HOST|PORT)\w*|PORT_\d+_(?:TCP|UDP)\w*)$/;

export interface Environment {
  readonly schema: Section;
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly variablePrefix: string;
  readonly emptyVariableClears: boolean;
  readonly readsFiles?: boolean;
  readonly baseDir: string;
  readonly cwd: string;
}

interface Target {
  readonly name: string;
  readonly node: SchemaNode;
}

/** In order of name, so that a variable for one setting overrides one for its whole section. */
export function assignVariables(resolver: Resolver<Section>, environment: Environment): void {
  const { schema, env, variablePrefix, emptyVariableClears, baseDir } = environment;
  for (const name of Object.keys(env).sort()) {
    if (/^FABRIC_LOG+ING/.test(name) && !LOGGING_VARIABLES.includes(name)) {
      addUnknown(resolver, name, '', nearestName(name, LOGGING_VARIABLES));
    }
    // An environment file saved on Windows leaves a carriage return on every value.
    const value = env[name]?.trim();
    if (!name.startsWith(variablePrefix) || value === undefined) continue;
    if (value === '' && !emptyVariableClears) continue;
    const target = locate(schema, name.slice(variablePrefix.length));
    const setting = typeof target === 'string' && settingKeptInFile(environment, name);
    if (setting) {
      assignFromFile(resolver, environment, { variable: name, value, setting });
    } else if (typeof target === 'string') {
      const isServiceLink =
        SERVICE_LINK.test(name) || (/^(?:tcp|udp):\/\//.test(value) && name.endsWith('_PORT'));
      if (!isServiceLink) suggest(resolver, environment, name, target);
    } else if (!isSection(target.node)) {
      resolver.assign({ [target.name]: value }, { name, baseDir });
    } else if (value !== '') {
      assignSection(resolver, environment, { variable: name, value, setting: target.name });
    }
  }
}

function settingKeptInFile(environment: Environment, variable: string): string | undefined {
  if (!environment.readsFiles || !variable.endsWith('_FILE')) return undefined;
  return knownVariables(environment, true).get(variable.replace(/_FILE$/, ''));
}

/** As in Fabric, such a variable counts only for a setting that is given no other value. */
function assignFromFile(
  resolver: Resolver<Section>,
  environment: Environment,
  { variable, value, setting }: Record<'variable' | 'value' | 'setting', string>,
): void {
  const passOver = (reason: string): void =>
    resolver.warn({ setting, message: `${variable} has no effect: ${reason}` });
  if (resolver.isGiven(setting)) return passOver(`${setting} has a value already`);
  try {
    const values = { [setting]: dereferenced({ File: value }, environment) };
    resolver.assign(values, { name: variable, baseDir: environment.baseDir });
  } catch (error) {
    passOver(messageOf(error));
  }
}

function assignSection(
  resolver: Resolver<Section>,
  environment: Environment,
  { variable, value, setting }: Record<'variable' | 'value' | 'setting', string>,
): void {
  if (!/^\{|:\s/.test(value)) {
    const [example] = [...knownVariables(environment)].find(([name]) =>
      name.startsWith(`${variable}_`),
    ) ?? ['one of its keys'];
    const message = `${variable} names a whole section and has no effect; set a variable such as ${example}`;
    resolver.addUnknown(variable, { setting, message });
    return;
  }
  try {
    const values = parseYaml(value, 'the value', { scalarsAsText: true });
    resolver.assign({ [setting]: values }, { name: variable, baseDir: environment.baseDir });
  } catch (error) {
    resolver.refuse(remark(setting, variable, messageOf(error)));
  }
}

function suggest(
  resolver: Resolver<Section>,
  environment: Environment,
  variable: string,
  kind: 'misspelled' | 'stray',
): void {
  const known = knownVariables(environment, kind === 'stray');
  const nearest = nearestName(
    variable,
    known.keys(),
    kind === 'stray' ? MAX_STRAY_EDITS : Infinity,
  );
  if (nearest !== undefined) addUnknown(resolver, variable, known.get(nearest) ?? '', nearest);
}

function addUnknown(
  resolver: Resolver<Section>,
  variable: string,
  setting: string,
  nearest: string | undefined,
): void {
  const message = `${variable}: this variable is unknown and has no effect; the nearest known name is ${nearest}`;
  resolver.addUnknown(variable, { setting, message });
}

/** Each variable's name, with that of its setting. */
function knownVariables(
  { schema, variablePrefix }: Environment,
  workingOnly = false,
): Map<string, string> {
  return new Map(
    descendants(schema)
      .filter(([, node]) => (workingOnly ? node instanceof Setting : !isSection(node)))
      .map(([name]) => [variablePrefix + name.toUpperCase().replaceAll('.', '_'), name]),
  );
}

/** Finds what `PEER_TLS_ENABLED` names. A stray variable is outside every top-level section. */
function locate(
  section: Section,
  variable: string,
  path: readonly string[] = [],
): Target | 'misspelled' | 'stray' {
  const dotted = (words: string): string => words.toLowerCase().replaceAll('_', '.');
  for (const [key, node] of Object.entries(section)) {
    const word = key.toUpperCase();
    const name = [...path, key].join('.');
    if (variable === word) return { name, node };
    if (!variable.startsWith(`${word}_`)) continue;
    const rest = variable.slice(word.length + 1);
    if (isSection(node)) return locate(node, rest, [...path, key]);
    if (!(node instanceof Setting)) return { name: `${name}.${dotted(rest)}`, node };
  }
  const node = section['*'];
  const [, key, rest] = /^([^_]+)_(.+)$/.exec(variable) ?? [];
  if (node && isSection(node) && key && rest)
    return locate(node, rest, [...path, key.toLowerCase()]);
  if (node) return { name: [...path, variable.toLowerCase()].join('.'), node };
  return path.length > 0 ? 'misspelled' : 'stray';
}
