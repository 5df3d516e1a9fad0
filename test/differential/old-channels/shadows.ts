// Below V1_3, Fabric drops repeated endorsers by their bytes, before it checks any signature.
import { SerializedIdentity } from '../../../src/wire/pb/msp.js';
import type { Signer } from '../../../src/wire/signing.js';
import type { Random } from '../../simulation/random.js';
import type { Recipe } from '../mutations.js';

const SHADOWS: Record<string, (peer: Signer) => Partial<Signer>> = {
  'a wrong signature': (peer) => ({ sign: () => peer.sign(Buffer.of()) }),
  'a name that does not decode': () => ({ serialized: Buffer.of(0xff) }),
  'no name': () => ({ serialized: Buffer.of() }),
  'an unknown field in its name': ({ serialized }) => ({
    serialized: Buffer.concat([serialized, Buffer.of(0x78, 1)]),
  }),
  "an MSP ID that takes its certificate's first byte"({ serialized }) {
    const { mspid, idBytes } = SerializedIdentity.decode(serialized);
    const shifted = { mspid: `${mspid}-`, idBytes: idBytes.subarray(1) };
    return { serialized: SerializedIdentity.encode(shifted) };
  },
};

/** Adds a spoilt twin of one of the endorsers, and says how. */
export function shadowEndorser(recipe: Recipe, random: Random): string {
  const [name, change] = random.pick(Object.entries(SHADOWS));
  const [peer, isFirst] = [random.pick<Signer>(recipe.endorsers), random.chance(0.8)];
  const twin = { ...peer, ...change(peer) };
  recipe.endorsers = isFirst ? [twin, ...recipe.endorsers] : [...recipe.endorsers, twin];
  return `${isFirst ? 'first' : 'last'} endorsed by a twin with ${name}`;
}
