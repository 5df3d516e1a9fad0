import { resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { readFolderAs } from '../../msp/folder-type.js';
import { readTextFile } from '../../runtime/files.js';
import { isMapping } from '../../runtime/yaml.js';
import { messageOf } from '../../wire/errors.js';
import { parseJson } from '../../wire/json.js';
import type { ConfigGroup } from '../../wire/pb/config.js';
import { MSPConfig } from '../../wire/pb/msp.js';
import { Policy } from '../../wire/pb/policies.js';
import { fromDeepJson } from '../config-json/from-json.js';
import { type Json, toDeepJson } from '../config-json/to-json.js';
import { configPolicy, configValue, encodePolicy, ORDERER_ADMINS } from '../configtx/group.js';
import { idleUnderBft } from './cluster/bft.js';
import { formOf, type JsonObject } from './forms.js';
import { idemixConfigOf } from './idemix.js';
import { mspIdOf } from './organizations.js';
import { kafkaNotes } from './legacy/hazards.js';
import { jsonOf, type Part, partsOf, valueCodec } from './parts.js';
import { findSetting } from './paths.js';
import type { Edit } from './proposal.js';
import { type Setting, settingJson } from './settings.js';

export interface Assignment {
  readonly path: string;
  /** `add` and `remove` are for the items of a list. */
  readonly action: 'set' | 'add' | 'remove' | 'unset';
  /** The setting's own form, JSON, or `@file` for either. Commas part the items of a list. */
  readonly text: string;
}

/** Makes the assignments in order. Files are found from `cwd`. */
export function assign(assignments: readonly Assignment[], cwd: string): Edit {
  return (root, current) => {
    const notes = [];
    for (const { path, action, text } of assignments) {
      const setting = findSetting(root, path);
      notes.push(...idleUnderBft(current, setting.path), ...kafkaNotes(current, setting.path));
      try {
        if (action === 'unset') unset(setting);
        else change(root, setting, action, contentOf(text, cwd), cwd);
      } catch (cause) {
        throw new Error(`cannot change ${setting.path}: ${messageOf(cause)}`, { cause });
      }
    }
    return notes;
  };
}

function contentOf(text: string, cwd: string): string {
  return (text.startsWith('@') ? readTextFile(resolve(cwd, text.slice(1)), text) : text).trim();
}

function change(
  root: ConfigGroup,
  setting: Setting,
  action: Assignment['action'],
  text: string,
  cwd: string,
): void {
  const { part, kind, isList } = setting;
  if (action !== 'set' && !isList) throw new Error('it is not a list, so give one value, with =');
  if (part.name === 'ConsensusType' && setting.keys[0] === 'type' && text !== setting.text[0]) {
    throw new Error(
      'each type has its own metadata, so use migrate-to-raft or migrate-to-bft, or set the whole ConsensusType, as JSON',
    );
  }
  if (kind === 'modPolicy' && part.item) part.item.modPolicy = text;
  else if (part.kind === 'group') throw new Error('it is a group: name a setting within it');
  else if (part.kind === 'policy' || kind === 'policy') setPolicy(part, parseAnyPolicy(text));
  else {
    const json = isList ? listAfter(setting, action, text, cwd) : parseOne(setting, text, cwd);
    for (const copy of copiesOf(root, part)) writeField(copy, setting.keys, json);
  }
}

function unset({ part, kind, path, keys }: Setting): void {
  if (kind === 'policy' && part.kind === 'policy') part.group.policies.delete(part.name);
  else if (part.kind === 'value' && path === part.path) part.group.values.delete(part.name);
  else if (keys[0] === 'acls') writeField(part, keys.slice(0, 2), undefined);
  else if (part.kind === 'group') throw new Error('it is a group: use remove-org');
  else throw new Error('only a policy, a whole value or an ACL can be unset');
}

function parseAnyPolicy(text: string): Policy {
  if (isJson(text)) return fromDeepJson(Policy, parseJson(text));
  const isImplicit = /^[A-Za-z]+ +[^\s(]+$/.test(text);
  return encodePolicy({ type: isImplicit ? 'ImplicitMeta' : 'Signature', rule: text });
}

function setPolicy(part: Part, policy: Policy): void {
  const { kind, group, name, item } = part;
  if (kind === 'value') group.values.set(name, configValue(Policy.encode(policy), item?.modPolicy));
  else group.policies.set(name, configPolicy(policy, item?.modPolicy));
}

function parseOne({ kind, part, path, keys }: Setting, text: string, cwd: string): Json {
  if (isJson(text)) return parseJson(text) as Json;
  if (kind === 'field') return formOf(keys.at(-1) ?? '').parse(text, cwd)[0] ?? null;
  if (part.kind !== 'value' || part.name !== 'MSP' || path !== part.path) {
    throw new Error('it has several fields: name one of them, or give JSON');
  }
  const type = idemixConfigOf(part.group) ? 'idemix' : 'bccsp';
  return toDeepJson(MSPConfig, readFolderAs(type, resolve(cwd, text), mspIdOf(part.group)));
}

function listAfter(
  setting: Setting,
  action: Assignment['action'],
  text: string,
  cwd: string,
): Json {
  const field = setting.keys.at(-1) ?? '';
  const form = formOf(field);
  const itemsOf = (json: Json): Json[] =>
    field === 'capabilities' && isMapping(json) ? Object.keys(json) : [json ?? []].flat();
  const words = text.split(',').map((word) => word.trim());
  const given = isJson(text)
    ? itemsOf(parseJson(text) as Json)
    : words.filter(Boolean).flatMap((word) => form.parse(word, cwd));
  const before = action === 'set' ? [] : itemsOf(settingJson(setting));
  // Items that read the same are the same: one certificate has many PEM spellings.
  const items = new Map(before.map((item) => [form.show(item), item]));
  for (const item of given) {
    const shown = form.show(item);
    if (action !== 'remove') items.set(shown, items.get(shown) ?? item);
    else if (!items.delete(shown)) throw new Error(`it does not hold ${shown}`);
  }
  if (field !== 'capabilities') return [...items.values()];
  return Object.fromEntries([...items.keys()].map((name) => [name, {}]));
}

/** An organisation that both orders and transacts has its MSP twice, and the two must agree. */
function copiesOf(root: ConfigGroup, part: Part & { kind: 'value' }): Part[] {
  const msp = part.name === 'MSP' ? part.item?.value : undefined;
  if (!msp) return [part];
  return partsOf(root).filter((it) => it.kind === 'value' && it.item?.value.equals(msp));
}

function writeField(part: Part, keys: readonly string[], field: Json | undefined): void {
  const before = jsonOf(part);
  const codec = valueCodec(part.name);
  const message = fromDeepJson(codec, replaced(before, keys, field));
  // Go writes maps in any order, so equal contents must keep the bytes that they have.
  if (isDeepStrictEqual(toDeepJson(codec, message), before)) return;
  const usual = part.name === 'OrdererAddresses' ? ORDERER_ADMINS : undefined;
  const value = configValue(codec.encode(message), part.item?.modPolicy ?? usual);
  part.group.values.set(part.name, value);
}

function replaced(
  json: Json | undefined,
  [key, ...deeper]: readonly string[],
  field: Json | undefined,
): Json | undefined {
  if (key === undefined) return field;
  const members = new Map(Object.entries((json ?? {}) as JsonObject));
  const member = replaced(members.get(key), deeper, field);
  if (member === undefined) members.delete(key);
  else members.set(key, member);
  return Object.fromEntries(members);
}

/** `[::1]:7050` is an address. */
function isJson(text: string): boolean {
  return /^(\{|\[\s*["{\]]|")/.test(text);
}
