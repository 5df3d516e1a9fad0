import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Throughput } from '../../api.js';
import { moment, number } from '../format.js';

type Bucket = Throughput['buckets'][number];

const BAR_WIDTH = 0.72;
const MIN_CEILING = 4;

/** The least round number, with a whole half, that is not below the value. */
function ceilingOf(value: number): number {
  const magnitude = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  const steps = [1, 2, 4, 6, 8, 10].map((step) => step * magnitude);
  return Math.max(MIN_CEILING, steps.find((step) => step >= value) ?? value);
}

function describe({ time, valid, invalid }: Bucket): string {
  return `${moment(time)}: ${number(valid)} valid, ${number(invalid)} invalid`;
}

/** Stacked bars. To a keyboard it is a slider, whose arrows read out one bar after another. */
export function Chart({ throughput }: { throughput: Throughput }): VNode {
  const { buckets, bucketSeconds } = throughput;
  const [chosen, choose] = useState<number>();
  const last = buckets.length - 1;
  const ceiling = ceilingOf(Math.max(0, ...buckets.map((it) => it.valid + it.invalid)));
  const current = chosen ?? last;
  const bucket = buckets[current];
  const move = (to: number): void => choose(Math.max(0, Math.min(last, to)));
  const onKeyDown = (event: KeyboardEvent): void => {
    const to = { ArrowLeft: current - 1, ArrowRight: current + 1, Home: 0, End: last }[event.key];
    if (to === undefined || event.altKey) return;
    event.preventDefault();
    move(to);
  };
  const onPointerMove = ({ clientX, currentTarget }: PointerEvent): void => {
    const { left, width } = (currentTarget as Element).getBoundingClientRect();
    move(Math.floor(((clientX - left) / width) * buckets.length));
  };
  return (
    <div class="chart">
      <div class="scale" aria-hidden="true">
        {[ceiling, ceiling / 2, 0].map((value) => (
          <span>{number(value)}</span>
        ))}
      </div>
      <div
        class="plot"
        role="slider"
        tabIndex={0}
        aria-label={`Transactions in each ${bucketSeconds} seconds`}
        aria-valuemin={0}
        aria-valuemax={last}
        aria-valuenow={current}
        aria-valuetext={bucket && describe(bucket)}
        onKeyDown={onKeyDown}
        onPointerMove={onPointerMove}
        onPointerLeave={() => choose(undefined)}
        onBlur={() => choose(undefined)}
      >
        <Bars buckets={buckets} ceiling={ceiling} chosen={chosen} />
      </div>
      <p class="axis" aria-hidden="true">
        <span>{buckets[0] && moment(buckets[0].time)}</span>
        {chosen !== undefined && bucket ? (
          <strong>{describe(bucket)}</strong>
        ) : (
          <span>
            <i class="valid" /> valid <i class="invalid" /> invalid, in each{' '}
            {bucketSeconds % 60 === 0 ? `${bucketSeconds / 60} min` : `${bucketSeconds} s`}
          </span>
        )}
        <span>now</span>
      </p>
    </div>
  );
}

interface BarsProps {
  readonly buckets: readonly Bucket[];
  readonly ceiling: number;
  readonly chosen?: number;
}

function Bars({ buckets, ceiling, chosen }: BarsProps): VNode {
  const bar = (at: number, from: number, height: number): string =>
    `M${at + (1 - BAR_WIDTH) / 2} ${ceiling - from}h${BAR_WIDTH}v${-height}h${-BAR_WIDTH}z`;
  return (
    <svg viewBox={`0 0 ${buckets.length} ${ceiling}`} preserveAspectRatio="none" aria-hidden="true">
      {chosen !== undefined && <rect class="chosen" x={chosen} width={1} height={ceiling} />}
      <path class="grid" d={`M0 0h${buckets.length}M0 ${ceiling / 2}h${buckets.length}`} />
      <path class="valid" d={buckets.map((it, at) => bar(at, 0, it.valid)).join('')} />
      <path class="invalid" d={buckets.map((it, at) => bar(at, it.valid, it.invalid)).join('')} />
    </svg>
  );
}
