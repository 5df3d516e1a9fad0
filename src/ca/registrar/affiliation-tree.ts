import type { User } from '../store/store.js';
import { identityJson, type IdentityJson } from './requests.js';

export interface AffiliationJson {
  readonly name: string;
  affiliations?: AffiliationJson[];
  identities?: IdentityJson[];
}

export function parentOf(name: string): string {
  return name.slice(0, Math.max(name.lastIndexOf('.'), 0));
}

/** Nests `names` and `users`, which lie in or below `root`. A rename can leave gaps: they are filled. */
export function affiliationTree(
  root: string,
  names: readonly string[],
  users: readonly User[] = [],
): AffiliationJson {
  const top: AffiliationJson = { name: root };
  const nodes = new Map([[root, top]]);
  const nodeOf = (name: string): AffiliationJson => {
    if (name.length <= root.length) return top;
    let node = nodes.get(name);
    if (node === undefined) {
      nodes.set(name, (node = { name }));
      (nodeOf(parentOf(name)).affiliations ??= []).push(node);
    }
    return node;
  };
  names.forEach(nodeOf);
  for (const user of users) (nodeOf(user.affiliation).identities ??= []).push(identityJson(user));
  return top;
}
