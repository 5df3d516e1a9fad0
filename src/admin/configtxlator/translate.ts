// What configtxlator does, from bytes to bytes, for its commands and its server alike.
import { computeUpdate } from '../../channel/compute-update.js';
import { ConfigError, within } from '../../channel/errors.js';
import { messageOf } from '../../wire/errors.js';
import { Config, ConfigUpdate, type ConfigGroup } from '../../wire/pb/config.js';
import { decodeText } from '../../wire/text.js';
import type { AnyCodec } from '../config-json/contents.js';
import { fromDeepJson } from '../config-json/from-json.js';
import { formatJson, toDeepJson } from '../config-json/to-json.js';

export function jsonToProto(type: AnyCodec, json: Buffer): Buffer {
  return type.encode(fromDeepJson(type, parseJson(decodeText(json))));
}

export function protoToJson(type: AnyCodec, proto: Buffer, maxMessages?: number): string {
  return formatJson(toDeepJson(type, type.decode(proto), maxMessages));
}

/** The encoded `ConfigUpdate` between two encoded `Config` messages. */
export function updateFromConfigs(channelId: string, original: Buffer, updated: Buffer): Buffer {
  const update = computeUpdate(channelId, rootOf(original, 'original'), rootOf(updated, 'updated'));
  return ConfigUpdate.encode(update);
}

function rootOf(config: Buffer, which: string): ConfigGroup {
  const { channelGroup } = within(`error unmarshalling ${which} config`, () =>
    Config.decode(config),
  );
  if (channelGroup !== undefined) return channelGroup;
  throw new ConfigError(
    `no channel group included for ${which} config: it must be an encoded common.Config`,
  );
}

function parseJson(text: string): unknown {
  if (text.trim() === '') throw new Error('the input is empty, where JSON was expected');
  try {
    return JSON.parse(text);
  } catch (error) {
    const reason = messageOf(error).replace(
      /(?: in JSON)? at position (\d+).*/,
      (_, offset: string) => {
        const lines = text.slice(0, Number(offset)).split('\n');
        return ` at line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
      },
    );
    // V8 quotes the input, which may be binary.
    throw new Error(`the input is not JSON: ${reason.replace(/\p{Cc}+/gu, ' ')}`, { cause: error });
  }
}
