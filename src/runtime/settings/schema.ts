/** What a reader may need besides the value itself. */
export interface ReadContext {
  /** What relative paths start from: the file's folder, or the working folder for a flag. */
  readonly baseDir: string;
  readonly cwd: string;
  /** Takes a key inside this setting that means nothing, and the nearest that does. */
  onUnknown(key: string, nearest: string | undefined): void;
  /** Takes what is odd about a value that can be read nonetheless. */
  warn(problem: string): void;
}

/** What it takes to show and document a value. */
export interface Traits {
  /** What a number counts: milliseconds or bytes. */
  readonly measure?: 'duration' | 'size';
  /** The keys of each item, in a list of sections. */
  readonly fields?: Section;
  /** A wrong value draws a warning and gives the default, and does not end start-up. */
  readonly lenient?: boolean;
  /** Hides the secret in a value whose name and form do not give it away. */
  readonly mask?: (text: string) => string;
}

/**
 * One typed value. `read` takes text from a file, variable or flag, or a value that already has
 * the type. It throws what is wrong and the remedy, or returns undefined to ask for the default.
 */
export class Setting<Value> {
  constructor(
    /** The default, as a file would give it. */
    readonly fallback: unknown,
    readonly description: string,
    readonly read: (given: unknown, context: ReadContext) => Value | undefined,
    readonly traits: Traits = {},
  ) {}
}

/** A setting of Fabric's, or a whole section, that ledgerd knows of but does not implement. */
export class Unimplemented {
  constructor(
    /** Ignored ones are reported. Refused ones would do harm if they were ignored. */
    readonly treatment: 'ignored' | 'refused',
    readonly reason: string,
  ) {}
}

/** Keys are spelled as in Fabric's files, and match in any case. `*` stands for any other key. */
export interface Section {
  readonly [key: string]: SchemaNode;
}

export type SchemaNode = Setting<unknown> | Unimplemented | Section;

/** The typed values of a schema. */
export type Values<Node> =
  Node extends Setting<infer Value>
    ? Value
    : {
        readonly [
          Key in keyof Node as Node[Key] extends Unimplemented
            ? never
            : Key extends '*'
              ? string
              : Key
        ]: Values<Node[Key]>;
      };

/** Any part of `Values`, to be completed with defaults. */
export type PartialValues<Value> = Value extends readonly (infer Item)[]
  ? readonly PartialValues<Item>[]
  : Value extends object
    ? { readonly [Key in keyof Value]?: PartialValues<Value[Key]> | undefined }
    : Value;

export function noEffect(reason: string): Unimplemented {
  return new Unimplemented('ignored', reason);
}

export function refused(reason: string): Unimplemented {
  return new Unimplemented('refused', reason);
}

/**
 * Every setting and section below `section`, each section first, under its dotted name. Those that
 * a `*` stands for are included only if the section's `values` are given.
 */
export function descendants(
  section: Section,
  prefix = '',
  values: object = {},
): [string, SchemaNode][] {
  const keys = new Set([...Object.keys(section), ...Object.keys(values)]);
  return [...keys].flatMap((key): [string, SchemaNode][] => {
    const node = Object.hasOwn(section, key) ? section[key] : section['*'];
    if (key === '*' || !node) return [];
    const inner = (values as Record<string, object | undefined>)[key];
    return [
      [prefix + key, node],
      ...(isSection(node) ? descendants(node, `${prefix}${key}.`, inner) : []),
    ];
  });
}

export function isSection(node: SchemaNode): node is Section {
  return !(node instanceof Setting || node instanceof Unimplemented);
}
