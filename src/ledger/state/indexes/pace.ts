import { setImmediate } from 'node:timers/promises';

/** How long work on documents keeps the event loop at a stretch. */
export const SLICE_MS = 8;

/** Awaited between documents. It pauses once a slice is used up. */
export type Pace = () => Promise<void> | undefined;

export function pacer(): Pace {
  let deadline = performance.now() + SLICE_MS;
  const pause = async (): Promise<void> => {
    await setImmediate();
    deadline = performance.now() + SLICE_MS;
  };
  return () => (performance.now() < deadline ? undefined : pause());
}
