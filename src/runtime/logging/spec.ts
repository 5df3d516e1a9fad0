/** Fabric's levels, from the most talkative. */
const LEVELS = ['payload', 'debug', 'info', 'warn', 'error', 'dpanic', 'panic', 'fatal'] as const;
const ALIASES = new Map([
  ['warning', 'warn'],
  ['notice', 'info'],
  ['critical', 'error'],
]);
const MODULE_NAME = /^[\w#-]+(?:\.[\w#-]+)*\.?$/;

type SpecLevel = (typeof LEVELS)[number];

export function severity(level: SpecLevel): number {
  return LEVELS.indexOf(level);
}

/** Levels by module, written `[module[,module...]=]level[:...]`, such as `peer,deliver=debug:warn`. */
export class LogSpec {
  readonly #levels = new Map<string, SpecLevel>();
  #fallback: SpecLevel = 'info';

  constructor(text: string) {
    for (const segment of text.split(':')) {
      const problem = this.#add(segment);
      if (problem) throw new Error(`invalid logging specification '${text}': ${problem}`);
    }
  }

  /** A module takes its nearest ancestor's level. A name that ends in a dot is not inherited. */
  levelOf(module: string): SpecLevel {
    for (
      let name = `${module}.`;
      name !== '';
      name = name.slice(0, Math.max(0, name.lastIndexOf('.')))
    ) {
      const level = this.#levels.get(name);
      if (level) return level;
    }
    return this.#fallback;
  }

  toString(): string {
    const segments = [...this.#levels].map(([module, level]) => `${module}=${level}`);
    return [...segments.sort(), this.#fallback].join(':');
  }

  /** Returns what is wrong with the segment, if anything. */
  #add(segment: string): string | undefined {
    const [first = '', second, ...rest] = segment.split('=');
    if (first === '' && second !== undefined) return `no logger specified in segment '${segment}'`;
    const level = segment === '' ? 'info' : levelNamed(second ?? first);
    if (!level || rest.length > 0) {
      return `bad segment '${segment}'; give debug, info, warn or error, alone or as module=level`;
    }
    if (second === undefined) this.#fallback = level;
    for (const module of second === undefined ? [] : first.split(',')) {
      if (!MODULE_NAME.test(module)) return `bad logger name '${module}'`;
      this.#levels.set(module, level);
    }
    return undefined;
  }
}

function levelNamed(text: string): SpecLevel | undefined {
  const name = text.toLowerCase();
  return LEVELS.find((level) => level === (ALIASES.get(name) ?? name));
}
