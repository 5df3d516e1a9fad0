import { EMPTY } from '../wire/bytes.js';
import { Capabilities, type ConfigGroup } from '../wire/pb/config.js';
import { ConfigError, within } from './errors.js';

type Decoders = Record<string, { decode(bytes: Buffer): unknown }>;

type Values<D extends Decoders> = { [Key in keyof D]: ReturnType<D[Key]['decode']> };

/** Decodes a group's values. An absent one reads as empty; an unlisted one is refused. */
export function readValues<D extends Decoders>(group: ConfigGroup, decoders: D): Values<D> {
  for (const key of group.values.keys()) {
    if (Object.hasOwn(decoders, key)) continue;
    const allowed = Object.keys(decoders).join(', ');
    throw new ConfigError(
      `failed to deserialize values: Unexpected key ${key}; this group may hold ${allowed}`,
    );
  }
  const entries = Object.entries(decoders).map(([key, decoder]) => [
    key,
    within(`failed to deserialize values: ${key}`, () =>
      decoder.decode(group.values.get(key)?.value ?? EMPTY),
    ),
  ]);
  return Object.fromEntries(entries) as Values<D>;
}

/** Reads a `Capabilities` value as the list of its names. */
export const CapabilityNames = {
  decode: (bytes: Buffer): string[] => [...Capabilities.decode(bytes).capabilities.keys()],
};
