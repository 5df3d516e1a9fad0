import type { Attribute, User } from '../store/store.js';

export const ROLES = 'hf.Registrar.Roles';
export const DELEGATE_ROLES = 'hf.Registrar.DelegateRoles';
export const REGISTRAR_ATTRIBUTES = 'hf.Registrar.Attributes';
export const ENROLLMENT_ID = 'hf.EnrollmentID';
export const TYPE = 'hf.Type';
export const AFFILIATION = 'hf.Affiliation';

const BOOLEANS = new Map([
  ...['1', 't', 'T', 'true', 'TRUE', 'True'].map((text) => [text, true] as const),
  ...['0', 'f', 'F', 'false', 'FALSE', 'False'].map((text) => [text, false] as const),
]);

/** Reads a boolean as Go does. Undefined for any other text. */
export function parseBoolean(text: string): boolean | undefined {
  return BOOLEANS.get(text);
}

/** Fabric CA stores a name twice if it was registered twice. The last one counts. */
export function byName(attributes: readonly Attribute[]): Map<string, Attribute> {
  return new Map(attributes.map((attribute) => [attribute.name, attribute]));
}

export function attributeOf(user: Pick<User, 'attributes'>, name: string): string | undefined {
  return user.attributes.findLast((attribute) => attribute.name === name)?.value;
}

/** What the CA itself says about each identity, and puts in its certificates by default. */
export function fixedAttributes(user: Pick<User, 'id' | 'type' | 'affiliation'>): Attribute[] {
  return [
    { name: ENROLLMENT_ID, value: user.id, ecert: true },
    { name: TYPE, value: user.type, ecert: true },
    { name: AFFILIATION, value: user.affiliation, ecert: true },
  ];
}

/** Adds or replaces each of `changes`. An empty value removes the attribute. */
export function changeAttributes(
  current: readonly Attribute[],
  changes: readonly Attribute[],
): Attribute[] {
  const attributes = byName(current);
  for (const change of changes) {
    if (change.value === '') attributes.delete(change.name);
    else attributes.set(change.name, change);
  }
  return [...attributes.values()];
}
