// Fetching the blocks that a consenter has missed, from orderers of which some may lie.
import type { OrdererEndpoint } from '../../../../channel/config.js';
import { bftFaults, bftQuorum } from '../../../../channel/orderer.js';
import { HsmError } from '../../../../crypto/errors.js';
import { blocksAt, isSourceAtFault, SourceError } from '../../../../deliver/source.js';
import { BadBlockError, verifyLoneHeader, verifyNextBlock } from '../../../../deliver/verify.js';
import { blockHeaderHash, type WholeBlock, wholeBlock } from '../../../../wire/block.js';
import { messageOf } from '../../../../wire/errors.js';
import type { Block } from '../../../../wire/pb/common.js';
import type { ChainSupport } from '../../consensus.js';

/** Once a quorum has answered, the rest get this long: one of them may never answer. */
const STRAGGLER_MS = 200;
/** A source then makes way for the next, so one that sends slowly on purpose costs only this. */
const TURN_MS = 3000;

/** An orderer's word on its newest block. */
interface Claim {
  readonly endpoint: OrdererEndpoint;
  readonly newest: bigint;
  /** A quorum of the consenters that this node knows has signed that block's header. */
  readonly isProven: boolean;
}

type Store = (block: WholeBlock) => Promise<void>;
type Support = Pick<ChainSupport, 'ledger' | 'pulling' | 'logger'>;

export class Synchronizer {
  readonly #support: Support;
  /** The addresses that did not deliver what they claimed, when last asked. They are asked last. */
  #unreliable = new Set<string>();

  constructor(support: Support) {
    this.#support = support;
  }

  /** Ends when nobody offers more, or `signal` aborts. Rejects only if the ledger fails. */
  async run(signal: AbortSignal, store: Store): Promise<void> {
    const { ledger, logger } = this.#support;
    const claims = await this.#survey(signal);
    const target = this.#targetOf(claims);
    if (target <= ledger.lastHeader.number) return;
    logger.info(`Catching up from block ${ledger.lastHeader.number} to ${target}`);
    const rank = ({ endpoint }: Claim): number => Number(this.#unreliable.has(endpoint.address));
    const sources = claims.sort((a, b) => rank(a) - rank(b));
    this.#unreliable = new Set(sources.filter(rank).map(({ endpoint }) => endpoint.address));
    for (let source; !signal.aborted && (source = sources.shift());) {
      const last = source.newest < target ? source.newest : target;
      if (last <= ledger.lastHeader.number) continue;
      if (await this.#takeTurn(source.endpoint, last, store, signal)) sources.push(source);
    }
    const reached = ledger.lastHeader.number;
    if (reached >= target) logger.info(`Caught up to block ${reached}`);
    else if (!signal.aborted) logger.warn(`No orderer delivers block ${reached + 1n}`);
  }

  async #survey(signal: AbortSignal): Promise<Claim[]> {
    const { config, orderer } = this.#support.ledger;
    const enough = new AbortController();
    const asking = AbortSignal.any([signal, enough.signal]);
    const claims: Claim[] = [];
    let timer: NodeJS.Timeout | undefined;
    const ask = async (endpoint: OrdererEndpoint): Promise<void> => {
      const claim = await this.#claimOf(endpoint, asking);
      if (!claim || claims.push(claim) + 1 < bftQuorum(orderer.consenters.length)) return;
      timer ??= setTimeout(() => enough.abort(), STRAGGLER_MS);
    };
    await Promise.all(config.ordererEndpoints.map(ask)).finally(() => clearTimeout(timer));
    return claims;
  }

  async #claimOf(endpoint: OrdererEndpoint, signal: AbortSignal): Promise<Claim | undefined> {
    try {
      for await (const block of this.#seek(endpoint, 'newest', 'newest', signal)) {
        return { endpoint, newest: block.header?.number ?? 0n, isProven: this.#isProven(block) };
      }
    } catch (error) {
      if (!signal.aborted && !isPassing(error)) throw error;
      const message = `Cannot learn an orderer's height: ${messageOf(error)}`;
      this.#support.logger.debug(message, { orderer: endpoint.address });
    }
    return undefined;
  }

  #isProven(block: Block): boolean {
    const { config, lastHeader } = this.#support.ledger;
    try {
      const isAhead = (block.header?.number ?? 0n) > lastHeader.number;
      return isAhead && verifyLoneHeader(config, block).number > 0n;
    } catch (error) {
      if (error instanceof BadBlockError) return false;
      throw error;
    }
  }

  /**
   * The highest block that is proven, or that more claim than may lie: after a change of consenters
   * this node cannot check a header. A wrong target costs time only, as every block is verified.
   */
  #targetOf(claims: readonly Claim[]): bigint {
    const faults = bftFaults(this.#support.ledger.orderer.consenters.length);
    const ranked = claims.toSorted((a, b) => Number(b.newest - a.newest));
    const vouched = Math.min(faults, ranked.length - 1);
    return ranked.find(({ isProven }, at) => isProven || at === vouched)?.newest ?? 0n;
  }

  /** Returns whether the source deserves another turn. */
  async #takeTurn(
    endpoint: OrdererEndpoint,
    last: bigint,
    store: Store,
    signal: AbortSignal,
  ): Promise<boolean> {
    const { ledger, logger } = this.#support;
    const endsAt = performance.now() + TURN_MS;
    try {
      for await (const block of this.#seek(endpoint, ledger.blocks.height, last, signal)) {
        const previousHash = blockHeaderHash(ledger.lastHeader);
        verifyNextBlock(
          { config: ledger.config, height: ledger.blocks.height, previousHash },
          block,
        );
        await store(wholeBlock(block));
        if (ledger.lastHeader.number >= last) this.#unreliable.delete(endpoint.address);
        if (ledger.lastHeader.number >= last || performance.now() > endsAt) return true;
      }
      throw new SourceError('the orderer ended the stream');
    } catch (error) {
      if (!isPassing(error) && error !== signal.reason) throw error;
      if (signal.aborted) return false;
      const verb = error instanceof BadBlockError ? 'Refusing' : 'Cannot pull';
      const message = `${verb} block ${ledger.blocks.height}: ${messageOf(error)}`;
      logger.warn(message, { orderer: endpoint.address });
      this.#unreliable.add(endpoint.address);
      return false;
    }
  }

  #seek(
    endpoint: OrdererEndpoint,
    start: bigint | 'newest',
    stop: bigint | 'newest',
    signal: AbortSignal,
  ): AsyncGenerator<Block, void> {
    const { ledger, pulling } = this.#support;
    const manner = { failIfNotReady: true, bestEffort: true, headersOnly: start === 'newest' };
    const seek = { channelId: ledger.config.channelId, start, stop, ...manner };
    return blocksAt(endpoint, seek, pulling, signal);
  }
}

/** A request for blocks has to be signed, which an HSM that is away prevents for a while. */
function isPassing(error: unknown): boolean {
  return isSourceAtFault(error) || error instanceof HsmError;
}
