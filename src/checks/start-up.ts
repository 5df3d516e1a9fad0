import { join } from 'node:path';
import type { ChannelConfig } from '../channel/config.js';
import type { Msp } from '../msp/msp.js';
import type { Logging } from '../runtime/logging/logger.js';
import { messageOf } from '../wire/errors.js';
import { Findings } from './findings.js';
import type { NodeChecks } from './node.js';

/** What a node has loaded so far, which it fills in as it starts. */
export interface Loaded {
  msp?: Msp;
  configs: readonly ChannelConfig[];
}

/**
 * Starts a node, and logs what the checks find. They run afterwards, so they neither delay its
 * listeners nor decide whether it starts. If it fails, they say what else is waiting to fail.
 */
export async function startChecked<Node>(
  checks: NodeChecks,
  logging: Logging,
  start: (loaded: Loaded) => Promise<Node>,
): Promise<Node> {
  const loaded: Loaded = { configs: [] };
  let failure: unknown;
  try {
    return await start(loaded);
  } catch (error) {
    failure = error;
    throw error;
  } finally {
    const [findings, logger] = [new Findings(), logging.logger('checks')];
    const chains = join(checks.blockStore, 'chains');
    const channels = loaded.configs.map((config) => ({
      config,
      file: join(chains, config.channelId),
    }));
    await checks.run(findings, channels, loaded.msp).catch((error: unknown) => {
      logger.warn(`Could not finish checking the set-up: ${messageOf(error)}`);
    });
    for (const { check, file, message, remedy } of findings.problems(failure)) {
      logger.warn(`${file}: ${message}; ${remedy}`, { check });
    }
  }
}
