// A system channel's consortiums: the organisations that may create channels together.
import type { ConfigGroup } from '../../../wire/pb/config.js';
import { consortiumGroup } from '../../configtx/genesis.js';
import type { Edit } from '../proposal.js';

/** It starts empty, and any admin of a new channel's organisations may ask for that channel. */
export function addConsortium(name: string): Edit {
  return (root) => {
    const { groups } = consortiumsOf(root);
    if (groups.has(name)) throw new Error(`there is a consortium ${name} already`);
    groups.set(name, consortiumGroup([]));
    return [`Next, give it members: add-org --consortium ${name}.`];
  };
}

export function removeConsortium(name: string): Edit {
  return (root) => {
    consortiumNamed(root, name);
    consortiumsOf(root).groups.delete(name);
    return ['The channels that it created stay as they are.'];
  };
}

export function consortiumNamed(root: ConfigGroup, name: string): ConfigGroup {
  const { groups } = consortiumsOf(root);
  const group = groups.get(name);
  if (group) return group;
  throw new Error(
    `there is no consortium ${name}: choose from ${[...groups.keys()].join(', ') || 'none'}, or use add-consortium`,
  );
}

/** The consortium that a new organisation joins unless it is told otherwise. */
export function onlyConsortium(root: ConfigGroup): string {
  const [first, ...others] = consortiumsOf(root).groups.keys();
  if (first === undefined)
    throw new Error('the system channel has no consortium: use add-consortium');
  if (others.length === 0) return first;
  throw new Error(`choose one of ${[first, ...others].join(', ')} with --consortium`);
}

function consortiumsOf(root: ConfigGroup): ConfigGroup {
  const group = root.groups.get('Consortiums');
  if (!group) throw new Error('only a system channel has consortiums, and this is not one');
  return group;
}
