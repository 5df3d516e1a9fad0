import { ConfigError } from '../../../../channel/errors.js';
import { bftQuorum, type OrdererConfig } from '../../../../channel/orderer.js';
import { signedByOutOf } from '../../../../policy/language.js';
import { identityPrincipal } from '../../../../policy/principals.js';
import type { Init } from '../../../../wire/codec.js';
import type { Consenter } from '../../../../wire/pb/config.js';
import { SerializedIdentity } from '../../../../wire/pb/msp.js';
import { type Policy, PolicyType, SignaturePolicyEnvelope } from '../../../../wire/pb/policies.js';
import { holderOf } from '../../../cluster/certificates.js';

type Mapping = Pick<OrdererConfig, 'consenters'>;

/** By rising ID, the order in which they lead. Throws `ConfigError` unless IDs tell them apart. */
export function consentersOf({ consenters }: Mapping): readonly Consenter[] {
  if (consenters.length === 0) throw new ConfigError('bft consenters are missing');
  const sorted = consenters.toSorted((a, b) => a.id - b.id);
  for (const [index, consenter] of sorted.entries()) {
    const previous = sorted[index - 1];
    if (consenter.id === 0) {
      throw new ConfigError(`${describeConsenter(consenter)} needs an ID greater than zero`);
    }
    if (previous?.id === consenter.id) {
      throw new ConfigError(
        `${describeConsenter(consenter)} has the ID of ${describeConsenter(previous)}`,
      );
    }
  }
  return sorted;
}

/** The one whose identity bears the key of a PEM certificate, which may have been renewed since. */
export function consenterWithKeyOf(mapping: Mapping, certificate: Buffer): Consenter | undefined {
  const key = holderOf(certificate, 'pem')?.key;
  if (key === undefined) return undefined;
  return mapping.consenters.find(({ identity }) => holderOf(identity, 'pem')?.key === key);
}

/** The `SerializedIdentity` under which a consenter signs. */
export function identityOf({ mspId, identity }: Init<Consenter>): Buffer {
  return SerializedIdentity.encode({ mspid: mspId, idBytes: identity });
}

/** The one `BlockValidation` that orderers accept, for consenters in the mapping's own order. */
export function quorumPolicy(consenters: readonly Init<Consenter>[]): Policy {
  const principals = consenters.map((it) => identityPrincipal(identityOf(it)));
  const rule = signedByOutOf(bftQuorum(consenters.length), principals);
  return { type: PolicyType.SIGNATURE, value: SignaturePolicyEnvelope.encode(rule) };
}

export function describeConsenter({ id, host, port }: Consenter): string {
  return `consenter ${id} (${host}:${port})`;
}
