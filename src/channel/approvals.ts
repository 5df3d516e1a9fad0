// Whose consent a configuration update needs, and whether its signatures give it.
import { judgeOf, missingPolicy, type Verdict } from '../policy/policy.js';
import { SignatureHeader } from '../wire/pb/common.js';
import { ConfigUpdate, type ConfigUpdateEnvelope } from '../wire/pb/config.js';
import type { SignedData } from '../wire/signing.js';
import type { ChannelConfig } from './config.js';
import { pathOf, walk, type Element, type Versioned } from './tree.js';

/** One policy that an update must meet. */
export interface Approval {
  /** Such as `/Channel/Application/Admins`. */
  readonly policyPath: string;
  /** The modified elements that name it as their mod_policy. See `pathOf` and `labelOf`. */
  readonly elements: readonly [Element, ...Element[]];
  /** On the signatures so far. A refusal's `missing()` says whose are still needed. */
  readonly verdict: Verdict;
}

/**
 * Every policy that the update must meet, each judged on the signatures that it has, which may be
 * none. The update's versions are not checked here. Throws `DecodeError`.
 */
export function approvalsOf(current: ChannelConfig, signed: ConfigUpdateEnvelope): Approval[] {
  const changes = changesOf(current, ConfigUpdate.decode(signed.configUpdate));
  return judgeChanges(current, changes, signed);
}

/** What an update adds or modifies. The first of each one's `others` is what it replaces. */
export function changesOf(current: ChannelConfig, { readSet, writeSet }: ConfigUpdate): Element[] {
  const written = [...walk(writeSet, current.root, readSet)];
  return written.filter(({ item, others: [, read] }) => isChange(item, read));
}

/** The write set also repeats what it leaves alone, at the version that the read set has. */
export function isChange(written: Versioned, read: Versioned | undefined): boolean {
  return written.version !== read?.version;
}

/** `approvalsOf`, for a caller that has the changes already. */
export function judgeChanges(
  current: ChannelConfig,
  changes: readonly Element[],
  signed: ConfigUpdateEnvelope,
): Approval[] {
  const byPolicy = new Map<string, [Element, ...Element[]]>();
  for (const element of changes) {
    // A new element needs no signature: it takes effect only if its parent group changes too.
    const [existing] = element.others;
    if (existing === undefined) continue;
    const path = modPolicyPath(element, existing.modPolicy);
    if (!byPolicy.get(path)?.push(element)) byPolicy.set(path, [element]);
  }
  const judge = judgeOf(signaturesOf(signed), current.msps);
  return [...byPolicy].map(([policyPath, elements]) => ({
    policyPath,
    elements,
    verdict: judge(current.policy(policyPath) ?? missingPolicy(policyPath)),
  }));
}

/** What each signature of an update signs. Throws `DecodeError`. */
export function signaturesOf({ configUpdate, signatures }: ConfigUpdateEnvelope): SignedData[] {
  return signatures.map(({ signatureHeader, signature }) => ({
    identity: SignatureHeader.decode(signatureHeader).creator,
    signature,
    // Joined on demand, so that many signatures never hold many copies of a large update.
    get data(): Buffer {
      return Buffer.concat([signatureHeader, configUpdate]);
    },
  }));
}

/** A relative name starts at a group itself, but at the group around a value or a policy. */
function modPolicyPath(element: Element, modPolicy: string): string {
  if (modPolicy.startsWith('/')) return modPolicy;
  const group = element.kind === 'Group' ? element : (element.parent ?? element);
  return `${pathOf(group)}/${modPolicy}`;
}
