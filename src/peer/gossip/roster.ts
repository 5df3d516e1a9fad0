import type { Logger } from '../../runtime/logging/logger.js';
import type { Announced } from './alive.js';
import { nameOf } from './complaints.js';
import type { Member } from './mesh.js';

export interface Entry {
  readonly member: Announced;
  readonly alive: boolean;
  /** When its latest message came, on the clock of `performance.now`. */
  readonly heardAt: number;
  /** Only ever heard of as dead. Passing that on would keep it in circulation for ever. */
  readonly hearsay: boolean;
}

type Listener = (member: Member, alive: boolean) => void;

/** The other peers, alive and dead. Each has an identity in the store, which bounds their number. */
export class Roster {
  readonly #entries = new Map<string, Entry>();
  readonly #listeners = new Set<Listener>();
  #alive: readonly Announced[] | undefined;

  constructor(private readonly logger: Logger) {}

  get(id: string): Entry | undefined {
    return this.#entries.get(id);
  }

  entries(): Entry[] {
    return [...this.#entries.values()];
  }

  alive(): readonly Announced[] {
    return (this.#alive ??= this.entries().flatMap(({ member, alive }) => (alive ? [member] : [])));
  }

  member(id: string): Announced | undefined {
    const entry = this.#entries.get(id);
    return entry?.alive ? entry.member : undefined;
  }

  subscribe(listener: Listener): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Returns whether the member is new, back from the dead, or has restarted. */
  markAlive(member: Announced): boolean {
    const arrived = this.member(member.id)?.time.incNum !== member.time.incNum;
    this.#set({ member, alive: true, heardAt: performance.now(), hearsay: false });
    if (!arrived) return false;
    this.logger.info('A peer is alive', { endpoint: member.endpoint, ...nameOf(member) });
    this.#tell(member, true);
    return true;
  }

  addDead(member: Announced): void {
    this.#set({ member, alive: false, heardAt: performance.now(), hearsay: true });
  }

  markDead(id: string, reason: string): void {
    const entry = this.#entries.get(id);
    if (!entry?.alive) return;
    const { member } = entry;
    this.#set({ ...entry, alive: false });
    this.logger.info(`A peer is lost: ${reason}`, { endpoint: member.endpoint, ...nameOf(member) });
    this.#tell(member, false);
  }

  forget(id: string, reason: string): void {
    this.markDead(id, reason);
    this.#entries.delete(id);
  }

  #set(entry: Entry): void {
    this.#entries.set(entry.member.id, entry);
    this.#alive = undefined;
  }

  #tell(member: Member, alive: boolean): void {
    for (const listener of this.#listeners) {
      try {
        listener(member, alive);
      } catch (error) {
        this.logger.error('Could not act on a change of membership', { error });
      }
    }
  }
}
