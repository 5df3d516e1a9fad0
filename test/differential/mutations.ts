// Ways to spoil a transaction. Each is made before signing, so that it reaches the check it aims at.
import { EMPTY, sha256 } from '../../src/wire/bytes.js';
import { HeaderType } from '../../src/wire/pb/common.js';
import { ChaincodeEvent, ChaincodeHeaderExtension } from '../../src/wire/pb/peer.js';
import type { Random } from '../simulation/random.js';
import type { craftTransaction } from '../support/transactions.js';
import type { Cast } from './cast.js';
import { flipBit, randomRewrite, somewhereIn } from './encodings.js';

export type Recipe = Parameters<typeof craftTransaction>[0];

export interface Context {
  readonly random: Random;
  readonly cast: Cast;
  /** Recent transactions, of this block too. */
  readonly earlier: readonly Recipe[];
  /** Fabric 2.5 takes a message field of the wrong wire type as empty, and 3.1 as absent. */
  readonly keepsWireTypes: boolean;
}

const GARBAGE = Buffer.of(0xff, 0xff, 0xff);
const LAYERS = [
  'signatureHeader',
  'channelHeader',
  'results',
  'action',
  'response',
  'actionPayload',
  'transaction',
  'payload',
];
const naming = (name?: string) => ChaincodeHeaderExtension.encode({ chaincodeId: { name } });

const fieldChanges = (chaincode: string): [what: string, layer: string, fields: object][] => [
  ['an epoch', 'channelHeader', { epoch: 1n }],
  ['a header version', 'channelHeader', { version: -1 }],
  ['no time', 'channelHeader', { timestamp: undefined }],
  ['an impossible time', 'channelHeader', { timestamp: { seconds: -(2n ** 63n), nanos: -1 } }],
  ['a TLS binding', 'channelHeader', { tlsCertHash: GARBAGE }],
  ['another channel', 'channelHeader', { channelId: 'other' }],
  ['a wrong ID', 'channelHeader', { txId: 'wrong' }],
  ['no ID', 'channelHeader', { txId: '' }],
  ...[HeaderType.MESSAGE, HeaderType.CONFIG_UPDATE, HeaderType.DELIVER_SEEK_INFO, 4, 99].map(
    (type): [string, string, object] => [`type ${type}`, 'channelHeader', { type }],
  ),
  ['a broken extension', 'channelHeader', { extension: GARBAGE }],
  ['no extension', 'channelHeader', { extension: EMPTY }],
  ['a call of no name', 'channelHeader', { extension: naming() }],
  ['a call of another chaincode', 'channelHeader', { extension: naming('other') }],
  ['no nonce', 'signatureHeader', { nonce: EMPTY }],
  ['no creator', 'signatureHeader', { creator: EMPTY }],
  ['a broken creator', 'signatureHeader', { creator: GARBAGE }],
  ['a broken payload', 'envelope', { payload: GARBAGE }],
  ['a broken signature', 'envelope', { signature: GARBAGE }],
  ['an empty header', 'payload', { header: {} }],
  ['no data', 'payload', { data: EMPTY }],
  ['no action', 'transaction', { actions: [] }],
  ['no proposal', 'actionPayload', { chaincodeProposalPayload: EMPTY }],
  ['another proposal', 'actionPayload', { chaincodeProposalPayload: GARBAGE }],
  ['a wrong proposal hash', 'response', { proposalHash: sha256('wrong') }],
  ['no response', 'response', { extension: EMPTY }],
  ['a broken response', 'response', { extension: GARBAGE }],
  ['no results', 'action', { results: EMPTY }],
  ['broken results', 'action', { results: GARBAGE }],
  ['a failed call', 'action', { response: { status: 500 } }],
  ['an answer of no chaincode', 'action', { chaincodeId: undefined }],
  ['no version', 'action', { chaincodeId: { name: chaincode } }],
  ['a stale version', 'action', { chaincodeId: { name: chaincode, version: '0' } }],
  ['an event', 'action', { events: ChaincodeEvent.encode({ chaincodeId: chaincode }) }],
  ['a foreign event', 'action', { events: ChaincodeEvent.encode({ chaincodeId: 'other' }) }],
  ['a broken event', 'action', { events: GARBAGE }],
  ['another data model', 'results', { dataModel: 1 }],
  [
    'a namespace twice',
    'results',
    { nsRwset: [{ namespace: chaincode }, { namespace: chaincode }] },
  ],
];

/** Each changes the recipe, and says how. */
const MUTATIONS: ((recipe: Recipe, context: Context) => string)[] = [
  changeField,
  changeField,
  function changeCreator(recipe, { random, cast }) {
    const [name, signer] = random.pick([...cast.odd]);
    recipe.client = signer;
    return `created by ${name}`;
  },
  function reuseId(recipe, { random, earlier }) {
    const { nonce, client } =
      random.pick(random.chance(0.5) ? earlier.slice(-5) : earlier) ?? recipe;
    Object.assign(recipe, { nonce, client });
    return 'a used ID';
  },
  function rewriteLayer(recipe, { random, keepsWireTypes }) {
    const [layer, { name, apply }] = [random.pick(LAYERS), randomRewrite(random, keepsWireTypes)];
    recipe.mangle[layer] = apply;
    return `${name} in ${layer}`;
  },
  function rewriteResults(recipe, { random, keepsWireTypes }) {
    const flip = { name: 'a flipped bit', apply: (bytes: Buffer) => flipBit(bytes, random) };
    const { name, apply } =
      !keepsWireTypes && random.chance(0.3) ? flip : randomRewrite(random, keepsWireTypes);
    recipe.mangle.action = (bytes: Buffer) => somewhereIn(bytes, apply, random);
    return `${name} within the results`;
  },
];

function changeField(recipe: Recipe, { random }: Context): string {
  const [name, layer, fields] = random.pick(fieldChanges(recipe.chaincode));
  recipe.spoil[layer] = { ...recipe.spoil[layer], ...fields };
  return name;
}

export function mutate(recipe: Recipe, context: Context): string {
  return context.random.pick(MUTATIONS)(recipe, context);
}

/** What every transaction starts from. Its nonce follows from `serial`. */
export function plainRecipe({ orgs }: Cast, serial: number): Recipe {
  return {
    client: orgs[0].client,
    endorsers: orgs.map(({ peer }) => peer),
    nonce: sha256(`${serial}`),
    spoil: { channelHeader: { timestamp: { seconds: 1_700_000_000n, nanos: 1 } } },
    mangle: {},
  };
}

export function varyEndorsers(recipe: Recipe, random: Random, cast: Cast): string {
  const usual = cast.orgs.map(({ mspId, peer }) => [`the peer of ${mspId}`, peer] as const);
  const chosen = Array.from({ length: random.between(0, 5) }, () =>
    random.pick(random.chance(0.5) ? usual : [...cast.odd]),
  );
  recipe.endorsers = chosen.map(([, signer]) => signer);
  return `endorsed by ${chosen.map(([name]) => name).join(', ') || 'nobody'}`;
}
