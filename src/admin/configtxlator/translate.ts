// What configtxlator does, from bytes to bytes, for its commands and its server alike.
import { computeUpdate } from '../../channel/compute-update.js';
import { ConfigError, within } from '../../channel/errors.js';
import { decodeJsonText, parseJson } from '../../wire/json.js';
import { Config, ConfigUpdate, type ConfigGroup } from '../../wire/pb/config.js';
import type { AnyCodec } from '../config-json/contents.js';
import { fromDeepJson } from '../config-json/from-json.js';
import { decodeFor, formatJson, toDeepJson } from '../config-json/to-json.js';

export function jsonToProto(type: AnyCodec, json: Buffer): Buffer {
  return type.encode(fromDeepJson(type, parseJson(decodeJsonText(json))));
}

export function protoToJson(type: AnyCodec, proto: Buffer, maxMessages = Infinity): string {
  return formatJson(toDeepJson(type, decodeFor(maxMessages, type, proto), maxMessages));
}

/** The encoded `ConfigUpdate` between two encoded `Config` messages. */
export function updateFromConfigs(channelId: string, original: Buffer, updated: Buffer): Buffer {
  const update = computeUpdate(channelId, rootOf(original, 'original'), rootOf(updated, 'updated'));
  return ConfigUpdate.encode(update);
}

function rootOf(config: Buffer, which: string): ConfigGroup {
  const { channelGroup } = within(`error unmarshalling ${which} config`, () =>
    Config.decodeRequest(config),
  );
  if (channelGroup !== undefined) return channelGroup;
  throw new ConfigError(
    `no channel group included for ${which} config: it must be an encoded common.Config`,
  );
}
