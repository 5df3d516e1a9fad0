import { NotFoundError } from '../../ledger/errors.js';
import type { Ledger } from '../../ledger/ledger.js';
import { parsePosition } from '../../ledger/reasons.js';
import { EMPTY } from '../../wire/bytes.js';
import { Block, BlockchainInfo } from '../../wire/pb/common.js';
import { TransactionOutcomes } from '../../wire/pb/explanation.js';
import { ProcessedTransaction, type Response } from '../../wire/pb/peer.js';
import type { AccessControl } from '../access.js';
import type { Channels } from '../channel.js';
import type { Invocation, SystemChaincode } from '../invocation.js';
import { denialOf } from './denial.js';
import { failure, success } from './responses.js';

/** The largest block number stands for the newest block. */
const NEWEST_BLOCK = 2n ** 64n - 1n;
const MAX_NUMBER_DIGITS = 64;

type Query = (ledger: Ledger, argument: Buffer, option?: Buffer) => Response | Promise<Response>;

const QUERIES = {
  GetChainInfo: (ledger) => success(BlockchainInfo.encode(ledger.info)),
  GetBlockByNumber: (ledger, number) => blockByNumber(ledger, number.toString()),
  GetBlockByHash: (ledger, hash) =>
    found(`block hash ${hash.toString('hex')}`, ledger.getBlockByHash(hash).then(Block.encode)),
  GetBlockByTxID: (ledger, txId) =>
    found(
      `block for txID ${txId.toString()}`,
      ledger.getBlockByTxId(txId.toString()).then(Block.encode),
    ),
  GetTransactionByID: (ledger, txId) =>
    found(
      `transaction with id ${txId.toString()}`,
      ledger.getTransaction(txId.toString()).then(ProcessedTransaction.encode),
    ),
  ExplainTransaction: (ledger, txId, at) => explanation(ledger, txId.toString(), at?.toString()),
} satisfies Record<string, Query>;

/** `qscc`: reads a channel's blocks. The arguments are a function, the channel, and what to find. */
export class LedgerQueries implements SystemChaincode {
  readonly name = 'qscc';

  constructor(
    private readonly channels: Channels,
    private readonly access: AccessControl,
  ) {}

  async invoke({ proposal }: Invocation, args: readonly Buffer[]): Promise<Response> {
    const [name, channelId] = args.slice(0, 2).map(String);
    if (name === undefined || channelId === undefined) {
      return failure(`Incorrect number of arguments, ${args.length}`);
    }
    if (proposal.chaincodeName !== this.name) {
      return failure(
        'Rejecting invoke of QSCC from another chaincode because of potential for deadlocks, ' +
          `original invocation for '${proposal.chaincodeName}'`,
      );
    }
    if (!isQuery(name)) return failure(`Requested function ${name} not found.`);
    if (name !== 'GetChainInfo' && args.length < 3)
      return failure(`missing 3rd argument for ${name}`);

    const channel = this.channels.get(channelId);
    if (!channel) return failure(`Invalid chain ID, ${channelId}: this peer has not joined it`);
    // Whoever may read a transaction may read its reason, and no channel needs a new ACL.
    const resource = name === 'ExplainTransaction' ? 'GetTransactionByID' : name;
    const proving = this.access.proveCreator(channelId, proposal);
    if (proving) await proving;
    const denial = denialOf(this.access, `qscc/${resource}`, channelId, proposal);
    if (denial !== undefined)
      return failure(`access denied for [${name}][${channelId}]: [${denial}]`);
    const query: Query = QUERIES[name];
    return query(channel.ledger, args[2] ?? EMPTY, args[3]);
  }
}

function isQuery(name: string): name is keyof typeof QUERIES {
  return Object.hasOwn(QUERIES, name);
}

function blockByNumber(ledger: Ledger, text: string): Response | Promise<Response> {
  const number = text.length <= MAX_NUMBER_DIGITS && /^\d+$/.test(text) ? BigInt(text) : undefined;
  if (number === undefined || number > NEWEST_BLOCK) {
    return failure(
      `Failed to parse block number with error: '${text}' is not an unsigned 64-bit decimal number`,
    );
  }
  const block = ledger.getBlock(number === NEWEST_BLOCK ? ledger.height - 1n : number);
  return found(`block number ${number}`, block.then(Block.encode));
}

function explanation(ledger: Ledger, txId: string, at?: string): Response | Promise<Response> {
  const position = parsePosition(at ?? '');
  if (at !== undefined && position === undefined) {
    return failure('the 4th argument of ExplainTransaction must be BLOCK:POSITION, such as 12:0');
  }
  const outcomes = ledger.explainTransaction(txId, position);
  return found(`transaction with id ${txId}`, outcomes.then(TransactionOutcomes.encode));
}

async function found(what: string, lookup: Promise<Buffer>): Promise<Response> {
  try {
    return success(await lookup);
  } catch (error) {
    if (!(error instanceof NotFoundError)) throw error;
    return failure(`Failed to get ${what}, error ${error.message}`);
  }
}
