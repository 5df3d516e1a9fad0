import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { applyUpdate } from '../../src/channel/apply-update.js';
import { computeUpdate } from '../../src/channel/compute-update.js';
import { labelOf, walk } from '../../src/channel/tree.js';
import { openEnvelope } from '../../src/wire/envelope.js';
import { ConfigGroup, ConfigUpdateEnvelope } from '../../src/wire/pb/config.js';
import { createChannel, groupAt, setValue, signUpdate } from '../support/channel.js';

const { config, orgs, ordererOrg } = createChannel();

const outline = (root: ConfigGroup | undefined) =>
  [...walk(root)].map((it) => `${labelOf(it)} ${it.item.version}`).sort();

function edited(edit: (root: ConfigGroup) => void) {
  const root = ConfigGroup.create(config.root);
  edit(root);
  return root;
}

describe('computing an update', () => {
  it('writes a changed value, and reads only the groups above it', () => {
    const root = edited((it) => setValue(groupAt(it, 'Orderer'), 'BatchSize', Buffer.of(8, 1)));
    const { readSet, writeSet } = computeUpdate('c', config.root, root);
    const groups = ['[Group]  /Channel 0', '[Group]  /Channel/Orderer 0'];
    expect(outline(readSet)).toEqual(groups);
    expect(outline(writeSet)).toEqual([...groups, '[Value]  /Channel/Orderer/BatchSize 1']);
  });

  it('ignores the versions of the updated tree', () => {
    const root = edited((it) => (groupAt(it, 'Orderer').version = 9n));
    expect(() => computeUpdate('c', config.root, root)).toThrow('no differences detected');
  });

  it('refuses a tree that nests deeper than any configuration', () => {
    let deep = ConfigGroup.create();
    for (let i = 0; i < 9000; i++)
      deep = { ...ConfigGroup.create(), groups: new Map([['g', deep]]) };
    expect(() => computeUpdate('c', config.root, deep)).toThrow('groups nest over 16 deep');
  });

  it('gives an update that produces the edited tree', () => {
    const edits: ((group: ConfigGroup) => unknown)[] = [
      (group) => setValue(group, 'Added', Buffer.of(1)),
      (group) => setValue(group, [...group.values.keys()][0] ?? 'Added', Buffer.of(2)),
      (group) => group.policies.delete('Readers'),
      (group) => group.groups.delete([...group.groups.keys()][0] ?? '') || group.values.clear(),
      (group) => group.groups.set('Copy', ConfigGroup.create(groupAt(config.root, 'Orderer'))),
      (group) => (group.modPolicy = 'Writers'),
    ];
    const groupsOf = (root: ConfigGroup) =>
      [...walk(root)].filter(({ kind }) => kind === 'Group').map((it) => it.item as ConfigGroup);
    const contents = (root: ConfigGroup) => {
      const copy = ConfigGroup.create(root);
      for (const { item } of walk(copy)) Object.assign(item, { version: 0n });
      return copy;
    };
    const admins = [...orgs, ordererOrg].map(({ admin }) => admin);
    const steps = fc.array(fc.tuple(fc.nat(), fc.constantFrom(...edits)), {
      minLength: 1,
      maxLength: 4,
    });
    const property = fc.property(steps, (chosen) => {
      const root = edited((it) => {
        for (const [at, edit] of chosen) edit(groupsOf(it)[at % groupsOf(it).length]!);
      });
      const update = signUpdate(computeUpdate(config.channelId, config.root, root), admins);
      const result = applyUpdate(config, ConfigUpdateEnvelope.decode(openEnvelope(update).data));
      expect(contents(result)).toEqual(contents(root));
    });
    fc.assert(property, { seed: 3, numRuns: 60 });
  });
});
