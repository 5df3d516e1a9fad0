import type { Metrics } from '../../runtime/metrics.js';
import { messageOf } from '../../wire/errors.js';
import type { Channels } from '../channels.js';

const STATUSES = { inactive: 0, active: 1, onboarding: 2, failed: 3 };
const RELATIONS = { other: 0, consenter: 1, follower: 2, 'config-tracker': 3 };
const REMOVED = { status: 'inactive', consensusRelation: 'other' } as const;

/** Publishes what `osnadmin channel list` would say of each channel. */
export function defineParticipationMetrics(metrics: Metrics, channels: Channels): void {
  const status = metrics.gauge({
    name: 'participation_status',
    help: 'The state of the channel here: 0 inactive, 1 active, 2 onboarding, 3 failed.',
    labels: ['channel'],
  });
  const relation = metrics.gauge({
    name: 'participation_consensus_relation',
    help: "This node's part in consensus: 0 other, 1 consenter, 2 follower, 3 config-tracker.",
    labels: ['channel'],
  });
  let published: string[] = [];
  metrics.beforeScrape(() => {
    const present = channels.ids();
    for (const channel of new Set([...published, ...present])) {
      const info = channels.info(channel) ?? REMOVED;
      status.with({ channel }).set(STATUSES[info.status]);
      relation.with({ channel }).set(RELATIONS[info.consensusRelation]);
    }
    published = present;
  });
}

/** A health check: throws while any channel has failed. */
export function requireNoFailedChannel(channels: Channels): void {
  const failures = channels.ids().flatMap((id) => {
    const reason = channels.info(id)?.reason;
    return reason === undefined ? [] : [`channel ${id} has stopped: ${reason}`];
  });
  if (failures.length > 0) throw new Error(failures.join('; '));
}

/** A health check: rejects while a service that a running channel relies on is unwell. */
export async function requireHealthyChains(channels: Channels): Promise<void> {
  const failures: string[] = [];
  const check = async (id: string): Promise<void> => {
    try {
      await channels.get(id)?.chain.checkHealth?.();
    } catch (error) {
      failures.push(`channel ${id}: ${messageOf(error)}`);
    }
  };
  await Promise.all(channels.ids().map(check));
  if (failures.length > 0) throw new Error(failures.sort().join('; '));
}
