import type { VNode } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';
import { type BlockPage, type BlockSummary, routes, type Throughput } from '../../api.js';
import { moment, number } from '../format.js';
import { MAX_LIVE_BLOCKS } from '../live.js';
import { Chain } from '../parts/chain.js';
import { Chart } from '../parts/chart.js';
import { Choice } from '../parts/controls.js';
import { Icon } from '../parts/icon.js';
import { Card, Page } from '../parts/layout.js';
import { Await } from '../parts/states.js';
import { Text } from '../parts/text.js';
import { links } from '../route.js';
import { useLoad, useRefresh, useSession } from '../session.js';

const PERIODS = [
  { value: 60, label: '1 min' },
  { value: 300, label: '5 min' },
  { value: 3600, label: '1 hour' },
  { value: 86_400, label: '1 day' },
];
const DEFAULT_PERIOD_SECONDS = 300;
const REFRESH_MS = { busy: 1000, idle: 5000 };

export function Activity({ before }: { before?: number }): VNode {
  const { channel } = useSession();
  const [isPaused, setPaused] = useState(false);
  if (before !== undefined) return <OlderBlocks before={before} />;
  const pause = (
    <button type="button" onClick={() => setPaused(!isPaused)}>
      <Icon name={isPaused ? 'play' : 'pause'} />
      {isPaused ? 'Resume' : 'Pause'}
    </button>
  );
  return (
    <Page title="Activity" above={<Text>{channel}</Text>} actions={pause}>
      <Pace isPaused={isPaused} />
      <NewestBlocks isPaused={isPaused} />
    </Page>
  );
}

function Pace({ isPaused }: { isPaused: boolean }): VNode {
  const { channel, height } = useSession();
  const [seconds, setSeconds] = useState(DEFAULT_PERIOD_SECONDS);
  const loaded = useLoad<Throughput>(routes.throughput(channel, seconds));
  const [counted, setCounted] = useState(height);
  const reload = (): void => {
    setCounted(height);
    loaded.reload();
  };
  const afterMs = height === counted ? REFRESH_MS.idle : REFRESH_MS.busy;
  useRefresh({ ...loaded, reload }, isPaused ? undefined : afterMs);
  const period = <Choice label="Period" options={PERIODS} value={seconds} onChange={setSeconds} />;
  return (
    <Card title="Throughput" actions={period}>
      <div class="pace">
        <Await loaded={loaded}>
          {(throughput) => (
            <>
              <Figures throughput={throughput} />
              <Chart throughput={throughput} />
            </>
          )}
        </Await>
      </div>
      {loaded.value?.completeFrom && (
        <p class="note">
          There are too many blocks to count: the figures are complete only from{' '}
          {moment(loaded.value.completeFrom)}.
        </p>
      )}
    </Card>
  );
}

function Figures({ throughput: { buckets, bucketSeconds } }: { throughput: Throughput }): VNode {
  const totals = buckets.map(({ valid, invalid }) => valid + invalid);
  const figures = {
    Height: useSession().height,
    Transactions: totals.reduce((sum, total) => sum + total, 0),
    Invalid: buckets.reduce((sum, { invalid }) => sum + invalid, 0),
    'Peak, per second': Math.max(0, ...totals) / bucketSeconds,
  };
  return (
    <dl class="figures">
      {Object.entries(figures).map(([name, value]) => (
        <div>
          <dt class="label">{name}</dt>
          <dd>{number(value)}</dd>
        </div>
      ))}
    </dl>
  );
}

function NewestBlocks({ isPaused }: { isPaused: boolean }): VNode {
  const { channel, blocks: arrived, openings } = useSession();
  const loaded = useLoad<BlockPage>(routes.blocks(channel), openings);
  const newest = merge(arrived, loaded.value?.blocks ?? []);
  const [held, hold] = useState<readonly BlockSummary[]>();
  useLayoutEffect(() => hold(isPaused && loaded.value ? newest : undefined), [isPaused]);
  const blocks = held ?? newest;
  return (
    <Card title="Blocks">
      <Await loaded={loaded}>
        {({ height }) => (
          <>
            <Chain blocks={blocks} freshFrom={height} />
            <Paging next={blocks.at(-1)?.number} />
          </>
        )}
      </Await>
    </Card>
  );
}

/** Newest first, and only as far back as there is no gap. */
function merge(...lists: (readonly BlockSummary[])[]): BlockSummary[] {
  const byNumber = new Map(lists.flat().map((block) => [block.number, block]));
  const top = Math.max(...byNumber.keys());
  return [...byNumber.values()]
    .sort((a, b) => b.number - a.number)
    .filter((block, at) => block.number === top - at && at < MAX_LIVE_BLOCKS);
}

function OlderBlocks({ before }: { before: number }): VNode {
  const { channel } = useSession();
  const loaded = useLoad<BlockPage>(routes.blocks(channel, before));
  const newest = (
    <a class="button" href={links.activity(channel)}>
      Newest blocks
    </a>
  );
  return (
    <Page title="Activity" above={<Text>{channel}</Text>} actions={newest}>
      <Card title={`Blocks before ${before}`}>
        <Await loaded={loaded}>
          {({ blocks, next }) => (
            <>
              {blocks.length > 0 ? <Chain blocks={blocks} /> : <p class="note">There are none.</p>}
              <Paging next={next} />
            </>
          )}
        </Await>
      </Card>
    </Page>
  );
}

function Paging({ next }: { next?: number }): VNode | null {
  const { channel } = useSession();
  if (!next) return null;
  return (
    <p class="note">
      <a href={links.activity(channel, next)}>Older blocks</a>
    </p>
  );
}
