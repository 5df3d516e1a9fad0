import { sleep } from '../../../runtime/backoff.js';

/** How many times `leaderAliveThreshold` a peer that gave way lets pass without any leader. */
const ABSTENTION_THRESHOLDS = 6;

export interface ElectionOptions {
  /** This peer's PKI-ID in hex, which sorts as the bytes do. */
  readonly id: string;
  readonly timing: {
    readonly startupGracePeriod: number;
    readonly membershipSampleInterval: number;
    readonly leaderAliveThreshold: number;
    readonly leaderElectionDuration: number;
  };
  /** How many other peers take part. */
  readonly electorate: () => number;
  /** The channel's height, whose growth shows that some leader is doing its job. */
  readonly height: () => bigint;
  readonly announce: (isDeclaration: boolean) => void;
  readonly onChange: (isLeader: boolean) => void;
  readonly signal: AbortSignal;
}

/**
 * Fabric's election. Peers that hear no leader propose themselves, and the lowest ID wins. A leader
 * keeps declaring itself, and steps down on hearing a lower one. Two may lead for a while.
 */
export class Election {
  readonly #options: ElectionOptions;
  #isLeader = false;
  #heardLeader = false;
  #heardLowerProposal = false;
  #abstention: { readonly height: bigint; since: number } | undefined;
  #nap: AbortController | undefined;

  constructor(options: ElectionOptions) {
    this.#options = options;
    options.signal.addEventListener('abort', () => this.#nap?.abort());
  }

  async run(): Promise<void> {
    const { timing, announce, signal } = this.#options;
    await this.#letMembershipSettle();
    while (!signal.aborted) {
      if (this.#isLeader) {
        announce(true);
        await this.#untilDeclaration(timing.leaderAliveThreshold / 2);
      } else if (this.#heardLeader || this.#abstains() || !(await this.#stand())) {
        this.#heardLeader = this.#heardLowerProposal = false;
        await sleep(timing.leaderAliveThreshold, signal);
      }
    }
  }

  /** Takes an authenticated message of a live peer. */
  hear(id: string, isDeclaration: boolean): void {
    const isLower = id < this.#options.id;
    if (!isDeclaration) {
      this.#heardLowerProposal ||= isLower;
      return;
    }
    this.#heardLeader = true;
    if (this.#abstention) this.#abstention.since = performance.now();
    if (isLower) this.#setLeader(false);
    this.#nap?.abort();
  }

  /** Steps down, and lets the others have their turn. */
  giveWay(): void {
    if (!this.#isLeader) return;
    this.#abstention = { height: this.#options.height(), since: performance.now() };
    this.#setLeader(false);
  }

  /**
   * Fabric stands again as soon as another has been elected. Two peers with low IDs that cannot reach
   * an orderer may then take turns for ever, so this waits until blocks come, or nobody leads.
   */
  #abstains(): boolean {
    if (!this.#abstention) return false;
    const { timing, height } = this.#options;
    const endsAt = this.#abstention.since + ABSTENTION_THRESHOLDS * timing.leaderAliveThreshold;
    if (height() === this.#abstention.height && performance.now() < endsAt) return true;
    this.#abstention = undefined;
    return false;
  }

  async #stand(): Promise<boolean> {
    const { timing, announce, signal } = this.#options;
    announce(false);
    await this.#untilDeclaration(timing.leaderElectionDuration);
    this.#setLeader(!this.#heardLeader && !this.#heardLowerProposal && !signal.aborted);
    return this.#isLeader;
  }

  async #letMembershipSettle(): Promise<void> {
    const { timing, electorate, signal } = this.#options;
    const deadline = performance.now() + timing.startupGracePeriod;
    let size;
    do {
      size = electorate();
      await sleep(timing.membershipSampleInterval, signal);
    } while (electorate() !== size && !this.#heardLeader && performance.now() < deadline);
  }

  #untilDeclaration(atMostMs: number): Promise<void> {
    this.#nap = new AbortController();
    return sleep(atMostMs, this.#nap.signal);
  }

  #setLeader(isLeader: boolean): void {
    if (isLeader === this.#isLeader) return;
    this.#isLeader = isLeader;
    this.#options.onChange(isLeader);
  }
}
