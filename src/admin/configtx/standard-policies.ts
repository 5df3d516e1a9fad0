// The policies that almost every channel has, for profiles that are written in code.
import type { PolicySpec, PolicySpecs } from './profile.js';

export const CHANNEL_POLICIES: PolicySpecs = {
  Readers: implicitMeta('ANY Readers'),
  Writers: implicitMeta('ANY Writers'),
  Admins: implicitMeta('MAJORITY Admins'),
};

export const ORDERER_POLICIES = {
  ...CHANNEL_POLICIES,
  BlockValidation: implicitMeta('ANY Writers'),
} satisfies PolicySpecs;

export const APPLICATION_POLICIES: PolicySpecs = {
  ...CHANNEL_POLICIES,
  Endorsement: implicitMeta('MAJORITY Endorsement'),
  LifecycleEndorsement: implicitMeta('MAJORITY Endorsement'),
};

export function ordererOrganizationPolicies(mspId: string): PolicySpecs {
  return memberPolicies(mspId, 'admin');
}

/** Any member reads and writes. */
export function memberPolicies(mspId: string, adminRole: 'admin' | 'member'): PolicySpecs {
  return {
    Readers: anyRole(mspId, 'member'),
    Writers: anyRole(mspId, 'member'),
    Admins: anyRole(mspId, adminRole),
  };
}

/** For an organisation whose MSP has NodeOUs. */
export function applicationOrganizationPolicies(mspId: string): PolicySpecs {
  return {
    Readers: anyRole(mspId, 'admin', 'peer', 'client'),
    Writers: anyRole(mspId, 'admin', 'client'),
    Admins: anyRole(mspId, 'admin'),
    Endorsement: anyRole(mspId, 'peer'),
  };
}

/** It has no peers, but the application's policies count on an `Endorsement` of each member. */
export function idemixOrganizationPolicies(mspId: string): PolicySpecs {
  return { ...memberPolicies(mspId, 'admin'), Endorsement: anyRole(mspId, 'peer') };
}

function implicitMeta(rule: string): PolicySpec {
  return { type: 'ImplicitMeta', rule };
}

function anyRole(mspId: string, ...roles: string[]): PolicySpec {
  return { type: 'Signature', rule: `OR(${roles.map((role) => `'${mspId}.${role}'`).join(', ')})` };
}
