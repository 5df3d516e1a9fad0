import { nearestName } from '../../runtime/spelling.js';
import { MAX_SLIPS } from '../../runtime/yaml-section.js';

const PREFIX = 'CONFIGTX_';

export type Variables = Readonly<Record<string, string | undefined>>;

/** `CONFIGTX_PROFILES_MINE_ORDERER_BATCHTIMEOUT` overrides that key. Lists cannot be entered. */
export class Overrides {
  readonly #env: Variables;
  readonly #consulted = new Set<string>();

  constructor(env: Variables) {
    this.#env = env;
  }

  /** As in Fabric, an empty variable is one that is not set. */
  take(path: string): string | undefined {
    if (path.includes('[')) return undefined;
    const name = variableOf(path);
    this.#consulted.add(name);
    return this.#env[name] || undefined;
  }

  /** A warning for each variable that nothing took, unless it lies below one of `unreadPaths`. */
  unused(unreadPaths: readonly string[]): string[] {
    const unread = unreadPaths.map((path) => `${variableOf(path)}_`);
    return Object.keys(this.#env)
      .filter((name) => name.startsWith(PREFIX) && this.#env[name] && !this.#consulted.has(name))
      .filter((name) => !unread.some((start) => name.startsWith(start)))
      .map((name) => `${name} has no effect${this.#advice(name)}`);
  }

  /** The likeliest mistake is to leave out the profile, as older releases of Fabric allowed. */
  #advice(name: string): string {
    const known = [...this.#consulted];
    const tail = `_${name.slice(PREFIX.length)}`;
    const meant = known.find((it) => it.endsWith(tail)) ?? nearestName(name, known, MAX_SLIPS);
    return meant === undefined ? '' : `. Did you mean ${meant}?`;
  }
}

function variableOf(path: string): string {
  return PREFIX + path.replaceAll('.', '_').toUpperCase();
}
