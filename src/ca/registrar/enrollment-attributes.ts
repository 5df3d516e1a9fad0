import { CaError, ErrorCode } from '../errors.js';
import type { Attribute } from '../store/store.js';
import { byName } from './attributes.js';
import { Fields } from './fields.js';

/**
 * The attributes for a certificate: those that `requests`, the JSON of `attr_reqs`, names, or
 * without it those marked `ecert`. Undefined leaves the extension out; an empty map does not.
 */
export function certificateAttributes(
  held: readonly Attribute[],
  requests: unknown,
): Map<string, string> | undefined {
  const attributes = byName(held);
  if (requests === undefined || requests === null) {
    const defaults = [...attributes.values()].filter(({ ecert }) => ecert);
    if (defaults.length === 0) return undefined;
    return new Map(defaults.map(({ name, value }) => [name, value]));
  }
  const chosen = new Map<string, string>();
  const missing: string[] = [];
  for (const request of new Fields({ attr_reqs: requests }).objects('attr_reqs')) {
    const [name, isOptional] = [request.text('name'), request.boolean('optional')];
    const attribute = attributes.get(name);
    if (attribute !== undefined) chosen.set(name, attribute.value);
    else if (!isOptional) missing.push(name);
  }
  if (missing.length === 0) return chosen;
  throw new CaError(
    500,
    ErrorCode.Unknown,
    `Failed to find requested attributes: The following required attributes are missing: [${missing.join(' ')}]`,
  );
}
