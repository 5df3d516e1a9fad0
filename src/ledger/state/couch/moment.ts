import type { VersionedValue } from '../database.js';

/** By namespace and document ID, what documents held before a write; undefined if nothing. */
export type Replaced = ReadonlyMap<string, ReadonlyMap<string, VersionedValue | undefined>>;

/**
 * The state between two blocks. CouchDB has no snapshots, so before a block is written, the values
 * that it replaces are attached to the moment that it ends. A reader takes what CouchDB says, and
 * then corrects it by all that was replaced since its own moment. Moments point only forwards, so
 * those that no reader holds are garbage.
 */
export class Moment {
  #end: { readonly replaced: Replaced; readonly next: Moment } | undefined;

  /** Call it before the first document is written. Returns the moment after the last. */
  end(replaced: Replaced): Moment {
    this.#end = { replaced, next: new Moment() };
    return this.#end.next;
  }

  /** What a document held at this moment, if it may have changed since. */
  earlier(namespace: string, id: string): { value: VersionedValue | undefined } | undefined {
    for (let end = this.#end; end; end = end.next.#end) {
      const values = end.replaced.get(namespace);
      if (values?.has(id)) return { value: values.get(id) };
    }
    return undefined;
  }

  /** The same for all the documents of a namespace whose IDs are wanted. */
  allEarlier(
    namespace: string,
    isWanted: (id: string) => boolean,
  ): Map<string, VersionedValue | undefined> {
    const found = new Map<string, VersionedValue | undefined>();
    for (let end = this.#end; end; end = end.next.#end) {
      for (const [id, value] of end.replaced.get(namespace) ?? []) {
        if (!found.has(id) && isWanted(id)) found.set(id, value);
      }
    }
    return found;
  }
}
