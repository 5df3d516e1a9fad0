import { describe, expect, it } from 'vitest';
import { configGroup, configPolicy, encodePolicy } from '../../src/admin/configtx/group.js';
import type { Identity } from '../../src/msp/identity.js';
import { PolicyManager } from '../../src/policy/manager.js';
import type { ConfigPolicy } from '../../src/wire/pb/config.js';
import { ImplicitMetaPolicy, PolicyType } from '../../src/wire/pb/policies.js';
import { createOrganization } from '../support/organizations.js';

const [a, b, c] = [createOrganization('A'), createOrganization('B'), createOrganization('C')];

const meta = (rule: string) => configPolicy(encodePolicy({ type: 'ImplicitMeta', rule }));
const adminsOf = (mspId: string) => {
  const Admins = configPolicy(encodePolicy({ type: 'Signature', rule: `OR('${mspId}.admin')` }));
  return configGroup({ policies: { Admins } });
};
const members = { A: adminsOf('A'), B: adminsOf('B'), C: adminsOf('C') };

function judge(policy: ConfigPolicy, signers: Identity[], groups: object = members) {
  const root = configGroup({ policies: { It: policy }, groups: { ...groups } });
  const verdict = new PolicyManager('/Channel', root).policy('It')?.evaluate(signers);
  return verdict?.satisfied === false ? verdict.explain() : verdict?.satisfied;
}

describe('implicit-meta policies', () => {
  it.each([
    ['ANY Admins', 1],
    ['MAJORITY Admins', 2],
    ['ALL Admins', 3],
  ])('%s needs %d of three', (rule, needed) => {
    const admins = [a.admin, b.admin, c.admin];
    expect(judge(meta(rule), admins)).toBe(true);
    expect(judge(meta(rule), admins.slice(0, needed))).toBe(true);
    expect(judge(meta(rule), admins.slice(0, needed - 1))).toContain(`requires ${needed} of`);
  });

  it('say who is missing and who nearly counted', () => {
    expect(judge(meta('MAJORITY Admins'), [a.admin, b.client])).toContain(
      'implicit policy evaluation failed - 1 sub-policies were satisfied, but this policy requires ' +
        "2 of the 'Admins' sub-policies to be satisfied: it is not satisfied for B, C; not 'B.admin': ",
    );
  });

  it('count a group that lacks the sub-policy, and hold when there is no group', () => {
    const groups = { A: members.A, Empty: configGroup({}) };
    expect(judge(meta('MAJORITY Admins'), [a.admin], groups)).toContain('requires 2 of');
    expect(judge(meta('ALL Admins'), [], {})).toBe(true);
  });

  it('let one identity satisfy several sub-policies', () => {
    expect(judge(meta('ALL Admins'), [a.admin], { One: members.A, Two: members.A })).toBe(true);
  });

  it('with an unknown rule hold exactly when no sub-policy does, as in Fabric', () => {
    const value = Buffer.concat([
      ImplicitMetaPolicy.encode({ subPolicy: 'Admins' }),
      Buffer.of(0x10, 7),
    ]);
    const policy = configPolicy({ type: PolicyType.IMPLICIT_META, value });
    expect(judge(policy, [])).toBe(true);
    expect(judge(policy, [a.admin])).toContain('evaluation failed');
  });
});

describe('the policy manager', () => {
  const root = configGroup({ groups: { Application: configGroup({ groups: members }) } });
  const manager = new PolicyManager('/Channel', root);

  it.each([
    ['/Channel/Application/A/Admins', true],
    ['Application/A/Admins', true],
    ['/Channel-Application/A/Admins', true],
    ['/ChanneléApplication/A/Admins', false],
    ['/Application/A/Admins', false],
    ['Channel/Application/A/Admins', false],
    ['/Channel/Application/A/Admins/', false],
    ['/Channel', false],
    ['', false],
  ])('looks up %j as Fabric does', (path, found) => {
    expect(manager.policy(path) !== undefined).toBe(found);
  });

  it.each([
    [undefined, 'policy It at path Channel was nil'],
    [{ type: PolicyType.MSP, value: Buffer.of() }, 'has unknown policy type: 2'],
    [{ type: PolicyType.SIGNATURE, value: Buffer.of() }, 'did not compile: Empty policy element'],
    [{ type: PolicyType.IMPLICIT_META, value: Buffer.of(0xff) }, 'did not compile'],
  ])('refuses a malformed policy (case %#)', (policy, message) => {
    expect(() => judge({ version: 0n, modPolicy: '', policy }, [])).toThrow(message);
  });
});
