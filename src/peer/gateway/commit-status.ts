import type { CancelSignal } from '../../runtime/cancellation.js';
import {
  CommitStatusRequest,
  type CommitStatusResponse,
  type SignedCommitStatusRequest,
} from '../../wire/pb/gateway.js';
import type { CommittedBlock, PeerChannel } from '../channel.js';
import { admit, type ChannelGate, decodeArgument, invalidArgument, prove } from './requests.js';

type Waiter = (status: CommitStatusResponse) => void;

/** Tells clients what became of their transactions, waiting for those not yet committed. */
export class CommitStatuses {
  readonly #rooms = new WeakMap<PeerChannel, WaitingRoom>();

  constructor(private readonly gate: ChannelGate) {}

  async find(
    signed: SignedCommitStatusRequest,
    signal: CancelSignal,
  ): Promise<CommitStatusResponse> {
    const { channelId, transactionId: txId, identity } = openRequest(signed);
    const request = { identity, data: signed.request, signature: signed.signature };
    const proving = prove(this.gate, channelId, request);
    if (proving) await proving;
    const channel = admit(this.gate, 'gateway/CommitStatus', channelId, request);
    signal.throwIfAborted();

    // Waiting starts before the look-up, so that a commit between the two cannot be missed.
    let wake!: (status?: CommitStatusResponse) => void;
    const woken = new Promise<CommitStatusResponse | undefined>((resolve) => (wake = resolve));
    const giveUp = (): void => wake();
    const leave = this.#roomOf(channel).enter(txId, wake);
    signal.addEventListener('abort', giveUp);
    try {
      const known = await channel.ledger.findTransaction(txId);
      const status = known ? { result: known.code, blockNumber: known.blockNumber } : await woken;
      if (!status) throw signal.reason;
      return status;
    } finally {
      signal.removeEventListener('abort', giveUp);
      leave();
    }
  }

  #roomOf(channel: PeerChannel): WaitingRoom {
    const room = this.#rooms.get(channel) ?? new WaitingRoom(channel);
    this.#rooms.set(channel, room);
    return room;
  }
}

/** Looks at each block once, however many are waiting, and not at all while nobody is. */
class WaitingRoom {
  readonly #waiters = new Map<string, Set<Waiter>>();
  #unsubscribe: (() => void) | undefined;

  constructor(private readonly channel: PeerChannel) {}

  /** Calls `waiter` for each transaction with this ID, until the returned function is called. */
  enter(txId: string, waiter: Waiter): () => void {
    const waiters = this.#waiters.get(txId) ?? new Set();
    this.#waiters.set(txId, waiters.add(waiter));
    this.#unsubscribe ??= this.channel.onCommit((block) => this.#announce(block));
    return (): void => {
      waiters.delete(waiter);
      if (waiters.size === 0) this.#waiters.delete(txId);
      if (this.#waiters.size > 0) return;
      this.#unsubscribe?.();
      this.#unsubscribe = undefined;
    };
  }

  #announce({ number: blockNumber, transactions }: CommittedBlock): void {
    for (const { txId, code: result } of transactions) {
      this.#waiters.get(txId)?.forEach((waiter) => waiter({ result, blockNumber }));
    }
  }
}

function openRequest({ request: bytes }: SignedCommitStatusRequest): CommitStatusRequest {
  if (bytes.length === 0) throw invalidArgument('a commit status request is required');
  const request = decodeArgument('invalid status request', () =>
    CommitStatusRequest.decodeRequest(bytes),
  );
  if (request.identity.length === 0) throw invalidArgument('no identity provided');
  if (request.channelId === '') throw invalidArgument('no channel ID provided');
  if (request.transactionId === '') throw invalidArgument('transaction ID should not be empty');
  return request;
}
