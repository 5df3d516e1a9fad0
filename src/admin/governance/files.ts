// Tells the files of Fabric's update routine apart by their contents.
import { ChannelConfig } from '../../channel/config.js';
import { isMapping } from '../../runtime/yaml.js';
import { isConfigBlock } from '../../wire/block.js';
import { openEnvelope } from '../../wire/envelope.js';
import { messageOf, unlessMalformed } from '../../wire/errors.js';
import { parseJson } from '../../wire/json.js';
import { Block, Envelope, HeaderType } from '../../wire/pb/common.js';
import { Config, ConfigUpdate } from '../../wire/pb/config.js';
import { decodeText } from '../../wire/text.js';
import { fromDeepJson } from '../config-json/from-json.js';
import { openUpdate } from '../peer/config-update.js';

/** A bare `common.Config` does not name its channel. */
export const UNNAMED_CHANNEL = 'unnamed';

export function holdsUpdate(bytes: Buffer): boolean {
  const opened = unlessMalformed(() => openEnvelope(Envelope.decode(bytes)));
  return opened?.channelHeader.type === HeaderType.CONFIG_UPDATE;
}

/** A creation names its consortium, and yet leaves that value at the version that it read. */
export function createsChannel(transaction: Buffer): boolean {
  const { configUpdate } = openUpdate(transaction).update;
  const { readSet, writeSet } = unlessMalformed(() => ConfigUpdate.decode(configUpdate)) ?? {};
  const [read, written] = [readSet, writeSet].map((set) => set?.values.get('Consortium'));
  return Boolean(written?.value.length) && written?.version === read?.version;
}

/** Takes a config block or a `common.Config`, encoded or as JSON. `name` is for errors. */
export function decodeConfig(bytes: Buffer, name: string, channelId?: string): ChannelConfig {
  try {
    const found = decodeEither(bytes);
    if ('channelGroup' in found || 'sequence' in found) {
      return new ChannelConfig(channelId ?? UNNAMED_CHANNEL, found);
    }
    const config = ChannelConfig.fromBlock(found);
    if (config.channelId === (channelId ?? config.channelId)) return config;
    throw new Error(`it is of channel ${config.channelId}, not ${channelId}`);
  } catch (cause) {
    throw new Error(`cannot take a configuration from ${name}: ${messageOf(cause)}`, { cause });
  }
}

function decodeEither(bytes: Buffer): Block | Config {
  const block = unlessMalformed(() => Block.decode(bytes));
  if (block && isConfigBlock(block)) return block;
  if (holdsUpdate(bytes)) throw new Error('it holds an update, which "diff" shows');
  const text = decodeText(bytes).trimStart();
  if (text.startsWith('{')) {
    const json: unknown = parseJson(text);
    return isMapping(json) && 'data' in json
      ? fromDeepJson(Block, json)
      : fromDeepJson(Config, json);
  }
  const config = unlessMalformed(() => Config.decode(bytes));
  if (config?.channelGroup?.values.size) return config;
  throw new Error('it is no config block, which "peer channel fetch config" writes');
}
