import { join } from 'node:path';
import type { ChannelConfig } from '../channel/config.js';
import { channelsFolder } from '../ledger/storage/layout.js';
import type { Msp } from '../msp/msp.js';
import type { Logger, Logging } from '../runtime/logging/logger.js';
import { messageOf } from '../wire/errors.js';
import type { NodeChecks } from './node.js';

/** Long enough for the first health probes and clients to be answered. */
const CHECK_DELAY_MS = 1000;

export interface CheckedHost {
  readonly logging: Logging;
  /** How long after the start the checks wait. One second by default. */
  readonly checkDelayMs?: number;
}

/** What a node has loaded so far, which it fills in as it starts. */
export interface Loaded {
  msp?: Msp;
  configs: readonly ChannelConfig[];
}

/**
 * Starts a node, and a moment later loads the checks and logs what they find, so they neither delay
 * it nor decide whether it starts. If it fails, they say at once what else is waiting to fail.
 */
export async function startChecked<Node extends { stop(): Promise<void> }>(
  loadChecks: () => Promise<NodeChecks>,
  { logging, checkDelayMs = CHECK_DELAY_MS }: CheckedHost,
  start: (loaded: Loaded) => Promise<Node>,
): Promise<Node> {
  const loaded: Loaded = { configs: [] };
  const logger = logging.logger('checks');
  const check = (failure?: unknown): Promise<void> =>
    loadChecks()
      .then((checks) => logProblems(checks, loaded, logger, failure))
      .catch((error: unknown) => {
        logger.warn(`Could not finish checking the set-up: ${messageOf(error)}`);
      });
  const node = await start(loaded).catch(async (error: unknown) => {
    await check(error);
    throw error;
  });
  let checking: Promise<void> | undefined;
  const timer = setTimeout(() => void (checking = check()), checkDelayMs).unref();
  return {
    ...node,
    stop(): Promise<void> {
      clearTimeout(timer);
      return node.stop().finally(() => checking);
    },
  };
}

async function logProblems(
  checks: NodeChecks,
  { configs, msp }: Loaded,
  logger: Logger,
  failure: unknown,
): Promise<void> {
  const { Findings } = await import('./findings.js');
  const findings = new Findings();
  const chains = channelsFolder(checks.blockStore);
  const channels = configs.map((config) => ({ config, file: join(chains, config.channelId) }));
  try {
    await checks.run(findings, channels, msp);
  } finally {
    for (const { check, file, message, remedy } of findings.problems(failure)) {
      logger.warn(`${file}: ${message}; ${remedy}`, { check });
    }
  }
}
