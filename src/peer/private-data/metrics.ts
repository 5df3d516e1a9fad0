import type { Histogram, Metrics } from '../../runtime/metrics.js';

const HELP = {
  list_missing: 'Seconds spent listing the private data that a block needs.',
  fetch: "Seconds spent pulling a block's private data from other peers.",
  purge: 'Seconds spent tidying the transient store after a block with private data.',
  send: 'Seconds spent pushing private writes to one peer.',
  pull: 'Seconds that one peer took to answer a request for private data.',
  retrieve: "Seconds spent finding the private data for another peer's request.",
  reconciliation: 'Seconds that one round of reconciliation took.',
};

type Step = keyof typeof HELP;

/** Starts timing a step. The function returned records it. */
export type Stopwatch = (step: Step) => () => void;

export function privateDataStopwatch(metrics: Metrics, channel: string): Stopwatch {
  const histograms = new Map<string, Histogram>();
  for (const [step, help] of Object.entries(HELP)) {
    const name = `gossip_privdata_${step}_duration`;
    histograms.set(step, metrics.histogram({ name, help, labels: ['channel'] }).with({ channel }));
  }
  return (step) => {
    const started = performance.now();
    return () => histograms.get(step)?.observe((performance.now() - started) / 1000);
  };
}
