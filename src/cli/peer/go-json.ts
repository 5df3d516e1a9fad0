// Fabric's commands print messages through Go's encoding/json, and scripts depend on its shapes.
import { type Codec, type Field, type Message, sortedEntries } from '../../wire/codec.js';
import { quoteAsGo } from '../../wire/text.js';

/** A scalar already rendered, a list, or an object whose members keep their order. */
type Json = string | Json[] | Map<string, Json>;

/** Fields go by their schema names, zero values are left out, and a oneof nests its member. */
export function goJson<T extends Message>(codec: Codec<T>, message: T, indent = ''): string {
  return render(messageJson(codec.fields(), message), indent, indent && '\n');
}

/** For plain objects, whose members keep their order. Maps are sorted, and an empty list is nil. */
export function goStructJson(value: unknown, indent: string): string {
  return render(structJson(value), indent, '\n');
}

function structJson(value: unknown): Json {
  if (Array.isArray(value)) return value.length > 0 ? value.map(structJson) : 'null';
  if (typeof value === 'string') return quoteAsGo(value);
  if (!(value instanceof Object)) return String(value);
  const members =
    value instanceof Map ? sortedEntries(value as Map<string, unknown>) : Object.entries(value);
  return new Map(members.map(([name, item]) => [name, structJson(item)]));
}

function messageJson(fields: readonly Field[], message: Message): Json {
  const members = new Map<string, Json>();
  for (const field of fields) {
    const value = (message as Record<string, unknown>)[field.property];
    if (field.oneof === undefined) {
      if (!isZero(value)) members.set(field.name, fieldJson(field, value));
    } else if (value !== undefined) {
      members.set(goName(field.oneof), new Map([[goName(field.name), valueJson(field, value)]]));
    } else if (!members.has(goName(field.oneof))) {
      members.set(goName(field.oneof), 'null');
    }
  }
  return members;
}

function fieldJson(field: Field, value: unknown): Json {
  if (Array.isArray(value)) return value.map((item) => valueJson(field, item));
  if (!(value instanceof Map)) return valueJson(field, value);
  const entries = sortedEntries(value as Map<string, unknown>);
  return new Map(entries.map(([key, item]) => [key, valueJson(field, item)]));
}

function valueJson({ type }: Field, value: unknown): Json {
  if (typeof type === 'object' && 'message' in type)
    return messageJson(type.message.fields(), value as Message);
  if (Buffer.isBuffer(value)) return quoteAsGo(value.toString('base64'));
  return typeof value === 'string' ? quoteAsGo(value) : String(value);
}

function isZero(value: unknown): boolean {
  if (value instanceof Map) return value.size === 0;
  return Array.isArray(value) || Buffer.isBuffer(value) ? value.length === 0 : !value;
}

function goName(name: string): string {
  return name.replace(/(?:^|_)([a-z])/g, (_, letter: string) => letter.toUpperCase());
}

/** `margin` is what starts a line at this depth. */
function render(json: Json, indent: string, margin: string): string {
  if (typeof json === 'string') return json;
  const inner = margin + indent;
  const items = Array.isArray(json)
    ? json.map((item) => render(item, indent, inner))
    : [...json].map(
        ([name, item]) => `${quoteAsGo(name)}:${indent && ' '}${render(item, indent, inner)}`,
      );
  const body = items.length > 0 ? inner + items.join(`,${inner}`) + margin : '';
  return Array.isArray(json) ? `[${body}]` : `{${body}}`;
}
