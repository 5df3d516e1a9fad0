// Lists the values that a node would run with, for a person to read.
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../wire/errors.js';
import { isMapping } from '../yaml.js';
import { formatByteSize } from './byte-size.js';
import { formatDuration } from './duration.js';
import { type Conventions, resolveSettings, type SettingsSources } from './load.js';
import type { SettingsReport } from './report.js';
import { descendants, type Section, Setting } from './schema.js';
import { masked } from './secrets.js';
import { LOGGING_VARIABLES } from './variables.js';

/** A kind of node, and how it comes by its settings. */
export interface Role {
  readonly schema: Section;
  readonly conventions: Conventions;
  load(sources: SettingsSources): { readonly report: SettingsReport };
}

export interface EffectiveValue {
  readonly name: string;
  /** As a file would give it, with any secret masked. Null if the value given is wrong. */
  readonly value: unknown;
  /** `derived` is a value that follows from other settings. */
  readonly source: 'default' | 'derived' | 'file' | 'variable';
  /** The file or variable. Beside `default`, the empty variable that cleared the value. */
  readonly origin?: string | undefined;
  /** Why the value has no effect, if it has none. */
  readonly noEffect?: string;
}

export interface EffectiveSettings {
  readonly file: string | undefined;
  readonly settings: readonly EffectiveValue[];
  readonly warnings: readonly string[];
  /** What would keep the node from starting. */
  readonly errors: readonly string[];
}

/** Shows what it can of settings that a node would refuse, since that is when it is needed most. */
export function effectiveSettings(role: Role, sources: SettingsSources): EffectiveSettings {
  const read = resolveSettings(role.schema, role.conventions, sources);
  const { loaded, errors } = attempt(role, sources);
  const report = loaded?.report ?? read.report;
  const wrong = new Set(read.problems.map(({ setting }) => setting));
  const working = descendants(role.schema, '', read.values).flatMap(
    ([name, node]): EffectiveValue[] => {
      if (!(node instanceof Setting)) return [];
      const value = valueAt(loaded ?? read.values, name);
      const isDerived = !isDeepStrictEqual(value, valueAt(read.values, name));
      const shown = wrong.has(name) ? null : masked(name, written(node, value));
      return [{ name, value: shown, ...sourceOf(name, report, isDerived) }];
    },
  );
  const inert = report.inert.map(({ name, value, origin, reason }) => ({
    name,
    value,
    ...given(origin, report),
    noEffect: reason,
  }));
  const inertNames = new Set(inert.map(({ name }) => name));
  return {
    file: report.file,
    settings: [
      ...working.filter(({ name }) => !inertNames.has(name)),
      ...logging(sources),
      ...inert,
    ],
    warnings: report.warnings.map(({ message }) => message),
    errors,
  };
}

function attempt(
  role: Role,
  sources: SettingsSources,
): { loaded?: ReturnType<Role['load']>; errors: string[] } {
  try {
    return { loaded: role.load(sources), errors: [] };
  } catch (error) {
    return { errors: messageOf(error).split('\n') };
  }
}

type Source = Pick<EffectiveValue, 'source' | 'origin'>;

function sourceOf(name: string, report: SettingsReport, isDerived: boolean): Source {
  const origin = report.origins.get(name);
  if (origin !== undefined) return given(origin, report);
  const clearedBy = report.cleared.get(name);
  if (isDerived) return { source: 'derived' };
  return { source: 'default', origin: clearedBy === report.file ? undefined : clearedBy };
}

function given(origin: string, { file }: SettingsReport): Source {
  return { source: origin === file ? 'file' : 'variable', origin };
}

function logging({ env }: SettingsSources): EffectiveValue[] {
  return LOGGING_VARIABLES.flatMap((name) =>
    env[name] ? [{ name, value: env[name], source: 'variable' as const, origin: name }] : [],
  );
}

function valueAt(values: unknown, name: string): unknown {
  return name.split('.').reduce((at, key) => (isMapping(at) ? at[key] : undefined), values);
}

function written({ traits: { measure, mask } }: Setting<unknown>, value: unknown): unknown {
  if (mask && typeof value === 'string' && value !== '') return mask(value);
  if (typeof value !== 'number' || !measure) return value ?? '';
  return measure === 'duration' ? formatDuration(value) : formatByteSize(value);
}
