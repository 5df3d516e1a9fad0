import type { ConfigGroup } from '../wire/pb/config.js';
import { within } from './errors.js';
import { validateConfigName } from './names.js';

/** Far beyond the deepest legal group, which is an organisation of a consortium. */
export const MAX_GROUP_DEPTH = 16;

/** What groups, values and policies have in common. */
export interface Versioned {
  readonly version: bigint;
  readonly modPolicy: string;
}

/** A place in the configuration tree, and what each of several trees holds there. */
export interface Element {
  readonly kind: 'Group' | 'Value' | 'Policy';
  readonly name: string;
  readonly parent: Element | undefined;
  /** From the tree that is being walked. */
  readonly item: Versioned;
  /** From each of the trees that it is compared with. */
  readonly others: readonly (Versioned | undefined)[];
}

interface GroupElement extends Element {
  readonly item: ConfigGroup;
  readonly others: readonly (ConfigGroup | undefined)[];
}

/**
 * Visits everything in a tree, parents first. Any writer may send a tree that is thousands of
 * levels deep, so this neither recurses nor spells out paths.
 */
export function* walk(
  root: ConfigGroup | undefined,
  ...others: (ConfigGroup | undefined)[]
): Generator<Element> {
  if (root === undefined) return;
  const groups: GroupElement[] = [
    { kind: 'Group', name: 'Channel', parent: undefined, item: root, others },
  ];
  for (const parent of groups) {
    yield parent;
    for (const [name, item] of parent.item.values) {
      const others = parent.others.map((group) => group?.values.get(name));
      yield { kind: 'Value', name, parent, item, others };
    }
    for (const [name, item] of parent.item.policies) {
      const others = parent.others.map((group) => group?.policies.get(name));
      yield { kind: 'Policy', name, parent, item, others };
    }
    for (const [name, item] of parent.item.groups) {
      const others = parent.others.map((group) => group?.groups.get(name));
      groups.push({ kind: 'Group', name, parent, item, others });
    }
  }
}

/** The version that an element has after a change. It wraps around, as in Go. */
export function nextVersion({ version }: Versioned): bigint {
  return BigInt.asUintN(64, version + 1n);
}

/** Such as `/Channel/Orderer/BatchSize`. */
export function pathOf(element: Element): string {
  let path = '';
  for (let at: Element | undefined = element; at !== undefined; at = at.parent) {
    path = `/${at.name}${path}`;
  }
  return path;
}

/** As Fabric's messages name an element: `[Value]  /Channel/Orderer/BatchSize`. */
export function labelOf(element: Element): string {
  return `[${element.kind}]`.padEnd('[Policy] '.length) + pathOf(element);
}

/** Throws `ConfigError` if a group, value or policy has an illegal name. */
export function validateNames(root: ConfigGroup | undefined): void {
  for (const { kind, name } of walk(root)) {
    within(`illegal characters in key: [${kind}]`, () => {
      validateConfigName(name);
    });
  }
}
