// A configuration as a flat list of settings: what `show` prints, `diff` compares and `set` finds.
import { describePolicy } from '../../policy/describe.js';
import { isMapping } from '../../runtime/yaml.js';
import { EMPTY } from '../../wire/bytes.js';
import type { ConfigGroup } from '../../wire/pb/config.js';
import {
  ImplicitMetaPolicy,
  ImplicitMetaPolicyRule,
  Policy,
  PolicyType,
  SignaturePolicyEnvelope,
} from '../../wire/pb/policies.js';
import type { Json } from '../config-json/to-json.js';
import { fingerprint } from './certificates.js';
import { formOf, type JsonObject } from './forms.js';
import { jsonOf, type Part, partsOf } from './parts.js';

const MAX_POLICY_CHARACTERS = 64 * 1024;
/** Fields that only wrap others, and so are left out of paths. */
const WRAPPERS = ['metadata', 'config', 'policy_ref'];

export interface Setting {
  /** Such as `/Channel/Orderer/BatchSize/MaxMessageCount`. */
  readonly path: string;
  readonly part: Part;
  /** A `whole` is a group, or a value of several fields. It has no text of its own. */
  readonly kind: 'whole' | 'field' | 'policy' | 'modPolicy';
  /** The way to it in the JSON of a value. */
  readonly keys: readonly string[];
  /** A line for each item of a list, else one line. None if it is not set. */
  readonly text: readonly string[];
  readonly isList: boolean;
}

export function settingsOf(root: ConfigGroup): Setting[] {
  return partsOf(root).flatMap(settingsOfPart);
}

export function settingsOfPart(part: Part): Setting[] {
  const own = ownSettings(part);
  if (!part.item) return own;
  const path = `${part.path}/ModPolicy`;
  return [...own, { ...blank(part, 'modPolicy'), path, text: [part.item.modPolicy] }];
}

/** The setting in configtxlator's JSON. */
export function settingJson({ kind, part, keys }: Setting): Json {
  if (kind === 'modPolicy') return part.item?.modPolicy ?? null;
  return keys.reduce((json, key) => (json as JsonObject | null)?.[key] ?? null, jsonOf(part));
}

export function blank(part: Part, kind: Setting['kind']): Setting {
  return { path: part.path, part, kind, keys: [], text: [], isList: false };
}

function ownSettings(part: Part): Setting[] {
  if (part.kind === 'group') return [blank(part, 'whole')];
  if (part.kind === 'policy') {
    const policy = part.item?.policy;
    return [{ ...blank(part, 'policy'), text: policy ? [policyText(policy)] : [] }];
  }
  if (part.name === 'ChannelCreationPolicy') {
    const text = part.item ? [policyText(Policy.decode(part.item.value))] : [];
    return [{ ...blank(part, 'policy'), text }];
  }
  return valueSettings(part);
}

/** A policy that is stored as a value is listed as one line, but its fields have paths too. */
export function unlistedFields({ kind, part }: Setting): Setting[] {
  return kind === 'policy' && part.kind === 'value' ? valueSettings(part) : [];
}

function valueSettings(part: Part): Setting[] {
  const json = jsonOf(part) as JsonObject;
  const [only, ...others] = Object.keys(json);
  const whole = blank(part, 'whole');
  // A value of one field is that field: `BatchTimeout`, not `BatchTimeout/Timeout`.
  if (only === undefined || others.length > 0) return fieldsOf(whole, json);
  return fieldsOf({ ...whole, keys: [only] }, json[only] ?? null);
}

function fieldsOf(at: Setting, json: Json): Setting[] {
  const field = at.keys.at(-1) ?? '';
  const items = field === 'capabilities' ? Object.keys(json ?? {}) : json;
  if (!isMapping(items)) {
    const lines = [items ?? []].flat().map((item) => formOf(field).show(item));
    const text = at.part.item ? lines.filter((line) => line !== '') : [];
    return [{ ...at, kind: 'field', text, isList: Array.isArray(items) }];
  }
  const members = Object.entries(items).flatMap(([key, member]) => {
    // The kind of an MSP is not a choice: it says what the rest of the value holds.
    if (at.part.name === 'MSP' && key === 'type') return [];
    const name = field === 'acls' ? key : pascalCase(key);
    const isWrapper = WRAPPERS.includes(key) && (key === 'policy_ref' || isMapping(member));
    const path = isWrapper ? at.path : `${at.path}/${name}`;
    return fieldsOf({ ...at, path, keys: [...at.keys, key] }, member);
  });
  // One path names one setting: the outer of two wholes, or else the field.
  if (members.some(({ path, kind }) => path === at.path && kind === 'field')) return members;
  return [at, ...members.filter(({ path }) => path !== at.path)];
}

function policyText({ type, value = EMPTY }: Policy): string {
  if (type === Number(PolicyType.IMPLICIT_META)) {
    const { rule, subPolicy } = ImplicitMetaPolicy.decode(value);
    return `${ImplicitMetaPolicyRule[rule] ?? rule} ${subPolicy}`;
  }
  const text = describePolicy(SignaturePolicyEnvelope.decode(value), MAX_POLICY_CHARACTERS);
  // The language has no words for some principals, so two policies could read the same.
  return /<|\.\.\.$/.test(text) ? `${text} (${fingerprint(value)})` : text;
}

function pascalCase(name: string): string {
  return name.replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase());
}
