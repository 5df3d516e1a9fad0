// `General.BootstrapMethod: file`.
import { readFileSync } from 'node:fs';
import { ConfigError } from '../../channel/errors.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf } from '../../wire/errors.js';
import { Block } from '../../wire/pb/common.js';
import type { BootstrapFile } from '../bootstrap-settings.js';
import type { Channels } from '../channels.js';
import type { ConfigBlock } from '../consensus/consensus.js';
import { openJoinBlock } from '../participation/join-block.js';

/** Joins the system channel, unless the orderer has channels: then the file is not even read. */
export async function bootstrap(
  file: BootstrapFile,
  channels: Channels,
  logger: Logger,
): Promise<void> {
  if (channels.ids().length > 0) {
    return logger.info('Not bootstrapping the system channel because of existing channels');
  }
  const start = readBootstrapBlock(file);
  await channels.join(start).catch((error: unknown) => {
    throw refusal(file, error);
  });
  const fields = { channel: start.config.channelId, block: start.block.header.number };
  logger.info('Initialized the system channel from the bootstrap block', fields);
}

/** Throws an error that names the setting. */
export function readBootstrapBlock(file: BootstrapFile): ConfigBlock {
  try {
    const start = openJoinBlock(Block.decode(readFileSync(file.path)));
    if (start.config.isSystemChannel) return start;
    throw new ConfigError(
      "the block isn't a system channel block because it lacks ConsortiumsConfig; " +
        'set General.BootstrapMethod to none, and join the channel with osnadmin',
    );
  } catch (error) {
    throw refusal(file, error);
  }
}

function refusal({ setting, path }: BootstrapFile, cause: unknown): Error {
  return new Error(`cannot bootstrap from ${path} (${setting}): ${messageOf(cause)}`, { cause });
}
