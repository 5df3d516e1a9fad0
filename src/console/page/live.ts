// The page's one standing connection: what the console knows, and a channel's blocks as they come.
import { useEffect, useState } from 'preact/hooks';
import { type BlockSummary, type LiveEvents, type Overview, routes } from '../api.js';
import { Failure, get, NO_ANSWER, token } from './client.js';

export const MAX_LIVE_BLOCKS = 25;
const RETRY_MS = { first: 500, most: 5000 };
/** Blocks that come closer together than this are drawn together. */
const GATHER_MS = 150;
/** A stream that the peer refuses opens first, so only one that lasts ends a failure. */
const STEADY_MS = 400;
const BAD_GATEWAY = 502;

export interface Live {
  readonly overview?: Overview;
  /** The channel that `blocks` and `isOpen` are about. */
  readonly channel?: string;
  /** Those that came since the stream opened, newest first. */
  readonly blocks: readonly BlockSummary[];
  readonly isOpen: boolean;
  /** Why there is no stream. It is being tried again. */
  readonly failure?: Failure;
  /** How often a stream has opened. Blocks may have been missed before each time. */
  readonly openings: number;
  /** How often one has opened after a failure, perhaps on a ledger that was made anew. */
  readonly recoveries: number;
}

type Update = (change: (live: Live) => Partial<Live>) => void;

/** Follows the channel named, or else the first. */
export function useLive(wanted: string | undefined): Live {
  const [live, setLive] = useState<Live>({ blocks: [], isOpen: false, openings: 0, recoveries: 0 });
  const isVisible = useVisible();
  useEffect(() => {
    // A browser allows an origin six connections, which hidden tabs would use up.
    if (!isVisible) return undefined;
    const stop = new AbortController();
    const update: Update = (change) => {
      if (!stop.signal.aborted) setLive((old) => ({ ...old, ...change(old) }));
    };
    void follow(wanted, update, stop.signal);
    return () => stop.abort();
  }, [wanted, isVisible]);
  return live;
}

function useVisible(): boolean {
  const [isVisible, setVisible] = useState(true);
  useEffect(() => {
    const note = (): void => setVisible(!document.hidden);
    note();
    document.addEventListener('visibilitychange', note);
    return () => document.removeEventListener('visibilitychange', note);
  }, []);
  return isVisible;
}

async function follow(
  wanted: string | undefined,
  update: Update,
  signal: AbortSignal,
): Promise<void> {
  for (let wait = RETRY_MS.first; !signal.aborted; wait = Math.min(2 * wait, RETRY_MS.most)) {
    try {
      const overview = await get<Overview>(routes.overview(), signal);
      const found = overview.channels.find(({ name }) => name === (wanted ?? name));
      if (found?.height === undefined) {
        update(() => ({ overview, channel: found?.name, isOpen: false, failure: undefined }));
      } else {
        update(() => ({ overview }));
        const started = performance.now();
        const failure = await stream(found.name, found.height, update, signal);
        if (performance.now() - started > RETRY_MS.most) wait = RETRY_MS.first;
        update(() => ({ isOpen: false, failure }));
      }
    } catch (error) {
      update(() => ({ isOpen: false, failure: Failure.of(error) }));
    }
    await new Promise((resolve) => setTimeout(resolve, wait));
  }
}

/** Resolves when the stream ends, to the reason. */
function stream(
  channel: string,
  from: number,
  update: Update,
  signal: AbortSignal,
): Promise<Failure> {
  const source = new EventSource(routes.events(channel, from, token()));
  const gathered: BlockSummary[] = [];
  const draw = (): void => {
    const newest = gathered.splice(0).reverse();
    update(({ blocks }) => ({ blocks: [...newest, ...blocks].slice(0, MAX_LIVE_BLOCKS) }));
  };
  source.addEventListener('open', () => {
    update(({ openings }) => ({ channel, blocks: [], isOpen: true, openings: openings + 1 }));
    setTimeout(() => source.readyState === EventSource.OPEN && update(recovered), STEADY_MS);
  });
  source.addEventListener('block', ({ data }: MessageEvent<string>) => {
    if (gathered.push(JSON.parse(data) as LiveEvents['block']) === 1) setTimeout(draw, GATHER_MS);
  });
  return new Promise((resolve) => {
    const end = (failure: Failure): void => {
      signal.removeEventListener('abort', lose);
      source.close();
      resolve(failure);
    };
    const lose = (): void => end(new Failure(NO_ANSWER, 'The stream of blocks has ended.'));
    signal.addEventListener('abort', lose);
    source.addEventListener('error', lose);
    source.addEventListener('problem', ({ data }: MessageEvent<string>) => {
      end(new Failure(BAD_GATEWAY, (JSON.parse(data) as LiveEvents['problem']).error));
    });
  });
}

function recovered({ failure, recoveries }: Live): Partial<Live> {
  return failure ? { failure: undefined, recoveries: recoveries + 1 } : {};
}
