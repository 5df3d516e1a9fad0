import { setImmediate } from 'node:timers/promises';

import pLimit from 'p-limit';

/** How long work on documents keeps the event loop at a stretch. */
export const SLICE_MS = 8;

/** Awaited between documents. It pauses once a slice is used up. */
export type Pace = () => Promise<void> | undefined;

/** Resolves in a later turn of the event loop. */
export type NextTurn = () => Promise<void>;

/** Gives a turn to one waiter at a time, so that many together hold the loop no longer than one. */
export function sharedTurns(): NextTurn {
  const oneAtATime = pLimit(1);
  return () => oneAtATime(() => setImmediate());
}

export function pacer(nextTurn: NextTurn = setImmediate): Pace {
  let deadline = performance.now() + SLICE_MS;
  const pause = async (): Promise<void> => {
    await nextTurn();
    deadline = performance.now() + SLICE_MS;
  };
  return () => (performance.now() < deadline ? undefined : pause());
}
