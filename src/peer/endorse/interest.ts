import type { SimulationResults, WrittenKey } from '../../ledger/simulator.js';
import { compareUtf8 } from '../../wire/bytes.js';
import type { ChaincodeCall, ChaincodeInterest } from '../../wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../wire/pb/policies.js';

const KEY_POLICY = 'VALIDATION_PARAMETER';
const PUBLIC = '';

/**
 * Whose endorsements a simulation will need, for the gateway to plan by. Throws DecodeError if a
 * written key has a malformed policy, since no endorsement could then make the write valid.
 */
export function chaincodeInterest(
  { namespaces, privateReads, writtenKeys }: SimulationResults,
  isSystem: (namespace: string) => boolean,
): ChaincodeInterest {
  const chaincodes: ChaincodeCall[] = [];
  for (const namespace of namespaces.keys()) {
    if (isSystem(namespace)) continue;
    const written = writtenKeys.filter((key) => key.namespace === namespace);
    chaincodes.push(...callsOf(namespace, written, privateReads.get(namespace)));
  }
  return { chaincodes };
}

function callsOf(
  name: string,
  written: readonly WrittenKey[],
  collectionsRead: ReadonlySet<string> | undefined,
): ChaincodeCall[] {
  const keyPolicies: SignaturePolicyEnvelope[] = [];
  // Where no key's own policy stands in for the namespace's or a collection's.
  const governed = new Set(collectionsRead);
  if (written.length === 0) governed.add(PUBLIC);
  for (const { collection, metadata } of written) {
    const policy = metadata.get(KEY_POLICY);
    if (policy) keyPolicies.push(SignaturePolicyEnvelope.decode(policy));
    else governed.add(collection);
  }

  const needsNamespacePolicy = governed.delete(PUBLIC);
  const calls = [...governed].sort(compareUtf8).map((collection) => ({
    ...plainCall(name),
    collectionNames: [collection],
    noPrivateReads: collectionsRead?.has(collection) !== true,
  }));
  if (!needsNamespacePolicy && keyPolicies.length === 0) return calls;
  return [
    { ...plainCall(name), keyPolicies, disregardNamespacePolicy: !needsNamespacePolicy },
    ...calls,
  ];
}

function plainCall(name: string): ChaincodeCall {
  return {
    name,
    collectionNames: [],
    noPrivateReads: false,
    noPublicWrites: false,
    keyPolicies: [],
    disregardNamespacePolicy: false,
  };
}
