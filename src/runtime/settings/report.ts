/** Something to tell the operator. The message names the setting, its source and the remedy. */
export interface Remark {
  /** The dotted name that it concerns; for an unknown name, the nearest known one. */
  readonly setting: string;
  readonly message: string;
}

/** A value that was given to one of Fabric's settings that has no effect. */
export interface InertValue {
  /** As the schema has it, which may be a whole section. */
  readonly setting: string;
  /** In full, such as `chaincode.id.name`. */
  readonly name: string;
  /** With any secret masked. */
  readonly value: unknown;
  readonly origin: string;
  readonly reason: string;
}

/** What was learned about the settings besides their values. */
export interface SettingsReport {
  /** The file that was read, if any. */
  readonly file?: string;
  /** The file, variable or flag behind each setting that does not have its default. */
  readonly origins: ReadonlyMap<string, string>;
  /** The empty variable behind each setting that was put back to its default. */
  readonly cleared: ReadonlyMap<string, string>;
  /** Fabric's settings that were given but have no effect. */
  readonly ignored: readonly string[];
  readonly inert: readonly InertValue[];
  /** Keys and variables that name no setting. Each has a warning. */
  readonly unknown: readonly string[];
  readonly warnings: readonly Remark[];
}

/** `origin` is as in `SettingsReport.origins`. */
export function remark(setting: string, origin: string | undefined, problem: string): Remark {
  const source = origin ? ` (from ${origin})` : '';
  return { setting, message: `${setting || 'the top level'}${source}: ${problem}` };
}
