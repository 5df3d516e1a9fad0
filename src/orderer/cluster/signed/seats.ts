import { Status, StatusError } from '../../../runtime/grpc/status.js';
import type { Caller } from '../callers.js';

/** An honest member uses two on a channel, and may have left some behind in a crash. */
export const MAX_STREAMS_PER_MEMBER = 4;

/** Bounds what one member can make this node hold: each stream has a message in hand. */
export class Seats {
  readonly #byMember = new Map<string, Set<Caller>>();

  /**
   * Makes room by ending the member's oldest stream. That one counts until its last message has
   * been taken, so a member that is being held back gains nothing by calling again. Returns what
   * frees the seat.
   */
  take(member: string, caller: Caller): () => void {
    const seated = this.#byMember.get(member) ?? new Set<Caller>();
    if (seated.size >= 2 * MAX_STREAMS_PER_MEMBER) throw tooMany(member);
    this.#byMember.set(member, seated.add(caller));
    for (const old of [...seated].slice(0, -MAX_STREAMS_PER_MEMBER)) old.expel(tooMany(member));
    return () => {
      seated.delete(caller);
      if (seated.size === 0) this.#byMember.delete(member);
    };
  }
}

function tooMany(member: string): StatusError {
  const problem = `consenter ${member} has over ${MAX_STREAMS_PER_MEMBER} streams to this node`;
  return new StatusError(Status.RESOURCE_EXHAUSTED, problem);
}
