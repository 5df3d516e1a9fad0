// Which attributes a registrar may give to an identity, or take from it.
import { authorizationFailure, ErrorCode } from '../errors.js';
import type { Attribute, User } from '../store/store.js';
import {
  AFFILIATION,
  attributeOf,
  byName,
  DELEGATE_ROLES,
  ENROLLMENT_ID,
  parseBoolean,
  REGISTRAR_ATTRIBUTES,
  ROLES,
  TYPE,
} from './attributes.js';
import { RIGHTS, roleMatcher } from './rights.js';

const RESERVED_PREFIX = 'hf.';

interface Grant {
  readonly value: string;
  /** The registrar's own value of the same attribute. */
  readonly own: string;
  /** The receiver's attributes, with those of the request laid over them. */
  readonly receiver: ReadonlyMap<string, Attribute>;
}

/** Returns why the grant is refused, if it is. */
type Rule = (grant: Grant) => string | undefined;

const RULES = new Map<string, Rule>([
  ...RIGHTS.map((right): [string, Rule] => [right, refuseRight]),
  [ROLES, ({ value, own }) => refuseRoles(value, own, "the registrar's")],
  [DELEGATE_ROLES, refuseDelegateRoles],
  [REGISTRAR_ATTRIBUTES, refuseAttributeList],
]);

/** Throws unless `registrar` may set all of `requested` on an identity that holds `current`. */
export function requireGrantable(
  registrar: User,
  requested: readonly Attribute[],
  current: readonly Attribute[] = [],
): void {
  const receiver = byName([...current, ...requested]);
  const isListed = nameMatcher(attributeOf(registrar, REGISTRAR_ATTRIBUTES) ?? '');
  for (const attribute of byName(requested).values()) {
    const reason = isListed(attribute.name)
      ? refuseReserved(registrar, attribute, receiver)
      : `it is not in the registrar's ${REGISTRAR_ATTRIBUTES}`;
    if (reason === undefined) continue;
    throw authorizationFailure(
      ErrorCode.AttributeAuthority,
      `'${registrar.id}' may not register attribute '${attribute.name}': ${reason}`,
    );
  }
}

function refuseReserved(
  registrar: User,
  { name, value }: Attribute,
  receiver: Grant['receiver'],
): string | undefined {
  if (!name.startsWith(RESERVED_PREFIX)) return undefined;
  if ([ENROLLMENT_ID, TYPE, AFFILIATION].includes(name)) return 'the CA sets it';
  const rule = RULES.get(name);
  if (rule === undefined) return `the prefix '${RESERVED_PREFIX}' is reserved`;
  const own = attributeOf(registrar, name);
  if (own === undefined) return 'the registrar does not have it';
  return rule({ value, own, receiver });
}

function refuseRight({ value, own }: Grant): string | undefined {
  if (parseBoolean(own) !== true) return "the registrar's own is not true";
  if (value !== '' && parseBoolean(value) === undefined) return `'${value}' is not a boolean`;
  return undefined;
}

function refuseRoles(wanted: string, held: string, whose: string): string | undefined {
  const isHeld = roleMatcher(held);
  const extra = wanted.split(',').find((role) => role !== '' && !isHeld(role));
  return extra === undefined ? undefined : `'${extra}' is not among ${whose} '${held}'`;
}

function refuseDelegateRoles({ value, own, receiver }: Grant): string | undefined {
  return (
    refuseRoles(value, own, "the registrar's") ??
    refuseRoles(value, receiver.get(ROLES)?.value ?? '', `the identity's ${ROLES}`)
  );
}

function refuseAttributeList({ value, own, receiver }: Grant): string | undefined {
  const isListed = nameMatcher(own);
  for (const name of names(value)) {
    if (!isListed(name)) return `'${name}' is not among the registrar's '${own}'`;
    if (name.startsWith(RESERVED_PREFIX) && !receiver.has(name)) {
      return `it lists '${name}', which the identity does not have`;
    }
  }
  return undefined;
}

function names(list: string): string[] {
  return list === '' ? [] : list.replaceAll(' ', '').split(',');
}

/** An entry that ends in `*` matches by prefix. A list can be as long as a request, hence the sets. */
function nameMatcher(list: string): (name: string) => boolean {
  const [whole, prefixes] = [new Set<string>(), new Set<string>()];
  for (const entry of names(list)) {
    let end = entry.length;
    while (entry[end - 1] === '*') end--;
    (end === entry.length ? whole : prefixes).add(entry.slice(0, end));
  }
  const lengths = new Set([...prefixes].map(({ length }) => length));
  return (name) => {
    for (let end = 0; end <= name.length; end++) {
      if (lengths.has(end) && prefixes.has(name.slice(0, end))) return true;
    }
    return whole.has(name);
  };
}
