// The groups, values and policies of a configuration, each with its path.
import { compareUtf8, EMPTY } from '../../wire/bytes.js';
import { ConfigGroup, type ConfigPolicy, type ConfigValue } from '../../wire/pb/config.js';
import { Policy } from '../../wire/pb/policies.js';
import { type AnyCodec, contentsOf } from '../config-json/contents.js';
import { type Json, toDeepJson } from '../config-json/to-json.js';

export const ROOT_PATH = '/Channel';

/** The values that a group may lack, by the group's path. */
const OPTIONAL_VALUES: readonly (readonly [RegExp, readonly string[]])[] = [
  [/^\/Channel$/, ['Capabilities', 'OrdererAddresses']],
  [/^\/Channel\/Orderer$/, ['Capabilities', 'ChannelRestrictions', 'Orderers']],
  [/^\/Channel\/Orderer\/[^/]+$/, ['Endpoints']],
  [/^\/Channel\/Application$/, ['Capabilities', 'ACLs']],
  [/^\/Channel\/Application\/[^/]+$/, ['AnchorPeers']],
];

interface Located {
  /** Such as `/Channel/Orderer/BatchSize`. */
  readonly path: string;
  readonly name: string;
  /** The group that holds it, or the group itself. */
  readonly group: ConfigGroup;
}

/** `item` is undefined where the configuration has room for the part, but lacks it. */
export type Part =
  | (Located & { readonly kind: 'group'; readonly item: ConfigGroup })
  | (Located & { readonly kind: 'value'; readonly item: ConfigValue | undefined })
  | (Located & { readonly kind: 'policy'; readonly item: ConfigPolicy | undefined });

/** Parents first, and in order of name. Takes the tree of a `ChannelConfig`, which is shallow. */
export function partsOf(group: ConfigGroup, path = ROOT_PATH): Part[] {
  const optional = OPTIONAL_VALUES.find(([pattern]) => pattern.test(path))?.[1] ?? [];
  const at = (name: string): Located => ({ path: `${path}/${name}`, name, group });
  return [
    { kind: 'group', path, name: path.slice(path.lastIndexOf('/') + 1), group, item: group },
    ...sorted([...group.values.keys(), ...optional]).map((name): Part => ({
      kind: 'value',
      ...at(name),
      item: group.values.get(name),
    })),
    ...sorted(group.policies.keys()).map((name): Part => ({
      kind: 'policy',
      ...at(name),
      item: group.policies.get(name),
    })),
    ...[...group.groups]
      .sort(([a], [b]) => compareUtf8(a, b))
      .flatMap(([name, child]) => partsOf(child, `${path}/${name}`)),
  ];
}

/** The part's contents, in configtxlator's JSON. */
export function jsonOf(part: Part): Json {
  if (part.kind === 'group') return toDeepJson(ConfigGroup, part.item);
  if (part.kind === 'policy') return toDeepJson(Policy, part.item?.policy ?? Policy.create());
  const codec = valueCodec(part.name);
  return toDeepJson(codec, codec.decode(part.item?.value ?? EMPTY));
}

export function valueCodec(name: string): AnyCodec {
  const codec = contentsOf({ fullName: 'common.ConfigValue.value', owner: {}, ownerKey: name });
  if (!codec) throw new Error(`a configuration has no value named ${name}`);
  return codec;
}

export function parentPath(path: string): string {
  return path.slice(0, path.lastIndexOf('/'));
}

function sorted(names: Iterable<string>): string[] {
  return [...new Set(names)].sort(compareUtf8);
}
