// The blocks of a channel that starts below V2_0 and climbs to it, in equal shares of the run.
import { ChaincodeData, TxValidationCode } from '../../../src/wire/pb/peer.js';
import type { Random } from '../../simulation/random.js';
import { craftTransaction, keyPolicy, put } from '../../support/transactions.js';
import { BLOCKS_BEFORE_UPDATES, type GeneratedBlock } from '../generator.js';
import { randomDefinition } from '../governance.js';
import { GARBLED_KEY, SafeBlock } from '../hazards.js';
import { mutate, plainRecipe, type Recipe, varyEndorsers } from '../mutations.js';
import { ReadWriteSets } from '../rwsets.js';
import { Deployed } from './deployed.js';
import { spoil } from './faults.js';
import type { Governance } from './governance.js';
import { deploymentRecipe, plannedDeployment, type Scene } from './lscc.js';
import { Policies } from './principals.js';
import { shadowEndorser } from './shadows.js';

const BLOCK_SIZES = [1, 3, 10, 20, 30, 50];
/** Each era brings a new chaincode, since faulty upgrades lock more and more of the old ones. */
const BLOCKS_PER_ERA = 8;
const ERAS_IN_USE = 3;
const REMEMBERED_TRANSACTIONS = 100;
const SYSTEM = ['lscc', 'qscc', 'cscc', 'escc', 'vscc', '_lifecycle'];

interface Draft {
  readonly story: string[];
  readonly fields: Partial<Recipe>;
  /** The chaincode whose definition it may change. */
  readonly defines?: string;
  /** No validator looks at some of what it writes, so a mutation could halt the channel. */
  readonly isDelicate?: boolean;
}

export class OldGenerator {
  readonly #scene: Scene;
  readonly #earlier: Recipe[] = [];
  /** Transactions since the capabilities last rose. */
  #sinceStep = 0;
  #blocks = 0;
  #serial = 0;
  #era = 0;

  constructor(
    private readonly random: Random,
    private readonly governance: Governance,
    /** Transactions that were still to come when they did. */
    private left: number,
  ) {
    const { cast } = governance;
    const [deployed, policies] = [new Deployed(governance), new Policies(random, cast)];
    const rwsets = new ReadWriteSets(random, deployed, () => policies.any());
    this.#scene = { random, cast, governance, deployed, policies, rwsets };
  }

  next(): GeneratedBlock {
    const { deployed, policies, rwsets } = this.#scene;
    const mayUpdate = ++this.#blocks > BLOCKS_BEFORE_UPDATES;
    policies.mayNameCertificates = mayUpdate;
    // From V2_0 on, lscc makes no more chaincodes, and the last ones have to stay in use.
    if (deployed.isBelowV2) this.#era = Math.floor(this.#blocks / BLOCKS_PER_ERA);
    rwsets.era = Math.floor(this.#blocks / BLOCKS_PER_ERA / ERAS_IN_USE);
    const update = mayUpdate && this.#update();
    if (update) return { transactions: [update], isConfig: true };

    const [block, size] = [new SafeBlock(deployed), this.random.pick(BLOCK_SIZES)];
    const defined: string[] = [];
    while (block.transactions.length < size) {
      const draft = this.#draft();
      this.#offer(draft, block);
      if (draft.defines) defined.push(draft.defines);
    }
    for (const name of defined) deployed.inFlight.add(name);
    this.#sinceStep += size;
    return { transactions: block.transactions, isConfig: false };
  }

  /** Every block that was sent is learnt before the next is made. */
  learn(blockNum: bigint, { transactions }: GeneratedBlock, codes: Buffer): void {
    const { deployed, rwsets } = this.#scene;
    deployed.inFlight.clear();
    for (const [at, { rwset }] of transactions.entries()) {
      if (!rwset || codes[at] !== TxValidationCode.VALID) continue;
      rwsets.commit(rwset, { blockNum, txNum: BigInt(at) });
      deployed.commit(rwset);
    }
  }

  #update() {
    const { governance } = this;
    // The last share, at V2_0, is a double one.
    if (governance.stepsLeft > 0 && this.#sinceStep >= this.left / (governance.stepsLeft + 2)) {
      this.left -= this.#sinceStep;
      this.#sinceStep = 0;
      return governance.climb();
    }
    return this.random.chance(0.05) ? governance.amend() : undefined;
  }

  #draft(): Draft {
    const { random } = this;
    const { deployed, policies } = this.#scene;
    const named = policies.certificatesNamed;
    let draft: Draft;
    if (random.chance(deployed.isBelowV2 ? 0.3 : 0.03)) draft = this.#deployment();
    else if (random.chance(0.01)) draft = this.#redefinition();
    else if (random.chance(0.04)) draft = this.#systemCall();
    else if (deployed.isBelowV2 && random.chance(0.02)) draft = this.#garbledPolicy();
    else draft = this.#call();
    // What a mutation does to a certificate does not follow from the seed.
    return policies.certificatesNamed > named ? { ...draft, isDelicate: true } : draft;
  }

  #offer({ story, fields, isDelicate }: Draft, block: SafeBlock): void {
    const { random } = this;
    const { cast, deployed } = this.#scene;
    const { client } = random.pick(cast.orgs);
    const recipe = { ...plainRecipe(cast, this.#serial++), client, ...fields };
    if (random.chance(0.3)) story.push(varyEndorsers(recipe, random, cast));
    else if (random.chance(0.06)) story.push(shadowEndorser(recipe, random));
    // A block is known by its first transaction's header.
    const isMutable = !isDelicate && block.transactions.length > 0;
    const mutations = isMutable ? random.pick([0, 0, 0, 0, 0, 0, 0, 1, 1, 2]) : 0;
    for (let count = 0; count < mutations; count++) {
      story.push(mutate(recipe, { random, cast, keepsWireTypes: true, earlier: this.#earlier }));
    }
    if (this.#earlier.push(recipe) > REMEMBERED_TRANSACTIONS) this.#earlier.shift();
    const isSound = mutations === 0 && recipe.version === deployed.versionOf(recipe.chaincode);
    const [envelope, told] = [craftTransaction(recipe), [this.governance.summary, ...story]];
    block.offer(envelope, told.join('; '), isSound && recipe.version !== undefined);
    if (random.chance(0.02)) block.offer(envelope, [...told, 'sent twice'].join('; '), false);
  }

  #deployment(): Draft {
    const { random } = this;
    const name = random.chance(0.5) ? this.#name('scratch') : this.#name();
    const deployment = plannedDeployment(name, `v${this.#serial}`, this.#scene);
    const story = [`${deployment.action} of ${name}`];
    const faults = random.pick([0, 0, 1, 1, 1, 1, 1, 2]);
    for (let count = 0; count < faults; count++) story.push(spoil(deployment, this.#scene));
    return { story, fields: deploymentRecipe(deployment), defines: name };
  }

  #call(): Draft {
    const { random } = this;
    const { deployed, rwsets } = this.#scene;
    const chaincode = this.#callable();
    const names = random.chance(0.8)
      ? [chaincode]
      : random.shuffled([
          random.chance(0.7) ? chaincode : this.#callable(),
          random.chance(0.7) ? this.#callable() : random.pick(SYSTEM),
        ]);
    const namespaces = Object.fromEntries(names.map((name) => [name, rwsets.generate(name)]));
    const version = random.chance(0.93) ? deployed.versionOf(chaincode) : 'stale';
    const story = [`a call of ${chaincode}:${version} on ${names.join(', ')}`];
    return { story, fields: { chaincode, version, namespaces } };
  }

  #garbledPolicy(): Draft {
    const { random } = this;
    const chaincode = this.#callable();
    const entries = keyPolicy(Buffer.of(0xff));
    const metadataWrites = random.chance(0.4) ? [{ key: GARBLED_KEY, entries }] : [];
    const version = this.#scene.deployed.versionOf(chaincode);
    const fields = { chaincode, version, rwset: { ...put(GARBLED_KEY), metadataWrites } };
    return { story: [`a write to ${chaincode} under a garbled policy`], fields, isDelicate: true };
  }

  /** Below V2_0, any member's endorsement lets a call of qscc or cscc write anywhere. */
  #systemCall(): Draft {
    const { random } = this;
    const { deployed, rwsets } = this.#scene;
    const chaincode = random.pick(['qscc', 'qscc', 'cscc', 'cscc', 'escc', 'vscc']);
    const name = this.#name('scratch');
    const record = ChaincodeData.encode({
      name: random.pick([name, 'other']),
      version: `v${this.#serial}`,
      vscc: 'vscc',
      policy: plannedDeployment(name, '', this.#scene).data.policy,
    });
    const other = random.pick([this.#callable(), chaincode, 'escc']);
    const namespaces = random.pick([
      { [other]: rwsets.generate(other) },
      { lscc: { writes: [{ key: name, value: record }] } },
      { lscc: { writes: [{ key: name, isDelete: true }] } },
      { _lifecycle: randomDefinition(random, name) },
    ]);
    const story = [`a call of ${chaincode} on ${Object.keys(namespaces)}`];
    const defines = deployed.isBelowV2 ? name : undefined;
    return { story, fields: { chaincode, namespaces }, defines, isDelicate: true };
  }

  #redefinition(): Draft {
    const name = this.#callable();
    const fields = { chaincode: '_lifecycle', rwset: randomDefinition(this.random, name) };
    return { story: [`a definition of ${name} by _lifecycle`], fields, isDelicate: true };
  }

  /** Mostly one that is instantiated. */
  #callable(): string {
    const names = [this.#name(), this.#name(), this.#name('scratch')];
    if (this.random.chance(0.1)) return this.random.pick(names);
    return names.find((name) => this.#scene.deployed.versionOf(name)) ?? names[0];
  }

  #name(prefix = 'cc'): string {
    return `${prefix}${this.random.between(Math.max(0, this.#era - ERAS_IN_USE + 1), this.#era)}`;
  }
}
