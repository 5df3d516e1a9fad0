// What every view of a channel needs, and how it loads the rest.
import { createContext } from 'preact';
import { useContext, useEffect, useRef, useState } from 'preact/hooks';
import type { Overview } from '../api.js';
import { Failure, get, NOT_FOUND } from './client.js';
import type { Live } from './live.js';

export interface Session extends Pick<Live, 'blocks' | 'openings' | 'recoveries'> {
  readonly overview: Overview;
  readonly channel: string;
  readonly height: number;
}

export const SessionContext = createContext<Session | undefined>(undefined);

export function useSession(): Session {
  const session = useContext(SessionContext);
  if (!session) throw new Error('a view needs a channel');
  return session;
}

/** Neither a value nor a failure while it loads. */
export interface Loaded<T> {
  readonly value?: T;
  readonly failure?: Failure;
  readonly reload: () => void;
}

/** Loads again when `revision` changes or the connection is back, and keeps the value meanwhile. */
export function useLoad<T>(path: string, revision = 0): Loaded<T> {
  const { recoveries, height } = useSession();
  /** The height at which the server last said 404, unless it is being asked again. */
  const missingAt = useRef(Infinity);
  const [attempt, setAttempt] = useState(0);
  const [state, setState] = useState<{ path?: string; value?: T; failure?: Failure }>({});
  useEffect(() => {
    missingAt.current = Infinity;
    const stop = new AbortController();
    const fail = (error: unknown): void => {
      if (stop.signal.aborted) return;
      const failure = Failure.of(error);
      if (failure.status === NOT_FOUND) missingAt.current = height;
      setState((old) => {
        const keeps = old.path === path && failure.isPassing;
        return { path, failure, value: keeps ? old.value : undefined };
      });
    };
    get<T>(path, stop.signal).then((value) => setState({ path, value }), fail);
    return () => stop.abort();
  }, [path, revision, recoveries, attempt]);
  const reload = (): void => setAttempt((count) => count + 1);
  // What is not found may be in a block that another peer has, and this one is about to get.
  useEffect(() => {
    if (height > missingAt.current) reload();
  }, [state, height]);
  return { ...(state.path === path && state), reload };
}

/** Loads again a while after each answer, so that a slow peer is never asked twice at once. */
export function useRefresh({ value, failure, reload }: Loaded<unknown>, afterMs?: number): void {
  useEffect(() => {
    if (afterMs === undefined || !(value ?? failure)) return undefined;
    const timer = setInterval(() => {
      if (document.hidden) return;
      clearInterval(timer);
      reload();
    }, afterMs);
    return () => clearInterval(timer);
  }, [value, failure, afterMs]);
}
