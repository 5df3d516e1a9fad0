// The blocks of a run. Keys and certificates are new each time, and all else follows from the seed.
import type { ChannelConfig } from '../../src/channel/config.js';
import { TxValidationCode } from '../../src/wire/pb/peer.js';
import type { Random } from '../simulation/random.js';
import { craftTransaction } from '../support/transactions.js';
import type { Cast } from './cast.js';
import { CHAINCODES, MODERN_GROUND, randomDefinition, randomUpdate } from './governance.js';
import { type Generated, SafeBlock } from './hazards.js';
import { mutate, plainRecipe, type Recipe, varyEndorsers } from './mutations.js';
import { ReadWriteSets } from './rwsets.js';

const BLOCK_SIZES = [1, 5, 20, 40, 60, 100];
const BLOCKS_PER_ERA = 40;
const REMEMBERED_TRANSACTIONS = 300;
/** A configuration holds this run's certificates, so commit hashes repeat only up to the first. */
export const BLOCKS_BEFORE_UPDATES = 20;

export interface GeneratedBlock {
  readonly transactions: readonly Generated[];
  readonly isConfig: boolean;
}

export class Generator {
  readonly #rwsets: ReadWriteSets;
  readonly #earlier: Recipe[] = [];
  #blocks = 0;
  #nonces = 0;

  constructor(
    private readonly random: Random,
    private readonly cast: Cast,
    private config: ChannelConfig,
    private readonly keepsWireTypes: boolean,
  ) {
    this.#rwsets = new ReadWriteSets(random, MODERN_GROUND);
  }

  next(): GeneratedBlock {
    const { random } = this;
    this.#rwsets.era = Math.floor(++this.#blocks / BLOCKS_PER_ERA);
    if (this.#blocks > BLOCKS_BEFORE_UPDATES && random.chance(0.1)) {
      const { name, config, envelope } = randomUpdate(random, this.cast, this.config);
      this.config = config;
      return { transactions: [{ envelope, story: `an update: ${name}` }], isConfig: true };
    }
    const block = new SafeBlock(MODERN_GROUND);
    if (this.#blocks === 1) {
      for (const name of CHAINCODES)
        block.offer(craftTransaction(this.#definition(name)), name, true);
    } else {
      const size = random.pick(BLOCK_SIZES);
      while (block.transactions.length < size) this.#offerTo(block);
    }
    return { transactions: block.transactions, isConfig: false };
  }

  /** Takes the peers' codes, so that later reads can be up to date. */
  learn(blockNum: bigint, { transactions }: GeneratedBlock, codes: Buffer): void {
    for (const [at, { rwset }] of transactions.entries()) {
      if (rwset && codes[at] === TxValidationCode.VALID) {
        this.#rwsets.commit(rwset, { blockNum, txNum: BigInt(at) });
      }
    }
  }

  #offerTo(block: SafeBlock): void {
    const { random, cast, keepsWireTypes } = this;
    const defines = random.chance(0.01);
    const recipe = defines
      ? this.#definition(random.pick([...CHAINCODES, this.#newcomer]))
      : this.#call();
    const story = [`a call of ${recipe.chaincode}`];
    if (random.chance(0.4)) story.push(varyEndorsers(recipe, random, cast));
    // A block is known by its first transaction's header, and a garbled definition halts a channel.
    const mutations =
      defines || block.transactions.length === 0 ? 0 : random.pick([0, 0, 0, 0, 1, 1, 2]);
    for (let count = 0; count < mutations; count++) {
      story.push(mutate(recipe, { random, cast, keepsWireTypes, earlier: this.#earlier }));
    }
    if (this.#earlier.push(recipe) > REMEMBERED_TRANSACTIONS) this.#earlier.shift();
    block.offer(craftTransaction(recipe), story.join('; '), mutations === 0);
  }

  /** A chaincode that is called before it is defined, and perhaps after. */
  get #newcomer(): string {
    return `new${this.#rwsets.era}`;
  }

  #call(): Recipe {
    const { random } = this;
    if (random.chance(0.02)) {
      const { collections } = this.#rwsets.generate('_lifecycle');
      return this.#recipe('_lifecycle', { _lifecycle: { collections } });
    }
    const chaincode = random.chance(0.04) ? this.#newcomer : random.pick(CHAINCODES);
    const names = random.chance(0.15)
      ? [random.pick(CHAINCODES), random.pick(CHAINCODES)]
      : [chaincode];
    return this.#recipe(
      chaincode,
      Object.fromEntries(names.map((name) => [name, this.#rwsets.generate(name)])),
    );
  }

  #definition(name: string): Recipe {
    return this.#recipe('_lifecycle', { _lifecycle: randomDefinition(this.random, name) });
  }

  #recipe(chaincode: string, namespaces: object): Recipe {
    const { orgs } = this.cast;
    const { client } = this.random.pick(orgs);
    return { ...plainRecipe(this.cast, this.#nonces++), client, chaincode, namespaces };
  }
}
