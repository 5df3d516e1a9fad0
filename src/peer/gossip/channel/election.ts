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
  /** Who has led since the height last grew, the latest last. */
  #succession = { height: 0n, ids: new Array<string>(), hasCycled: false };
  #nap: { readonly ending: AbortController; readonly untilDeclaration: boolean } | undefined;

  constructor(options: ElectionOptions) {
    this.#options = options;
    options.signal.addEventListener('abort', () => this.#nap?.ending.abort());
  }

  async run(): Promise<void> {
    const { timing, announce, signal } = this.#options;
    await this.#letMembershipSettle();
    while (!signal.aborted) {
      if (this.#isLeader) {
        announce(true);
        await this.#wait(timing.leaderAliveThreshold / 2, { untilDeclaration: true });
      } else if (this.#heardLeader || this.#abstains() || !(await this.#stand())) {
        this.#heardLeader = this.#heardLowerProposal = false;
        await this.#wait(timing.leaderAliveThreshold, { untilDeclaration: false });
      }
    }
  }

  /** Takes an authenticated message of a live peer. */
  hear(id: string, isDeclaration: boolean): void {
    const isLower = id < this.#options.id;
    if (!isDeclaration) {
      this.#heardLowerProposal ||= isLower;
      this.#takeTurnIfPassedOver();
      return;
    }
    this.#heardLeader = true;
    if (this.#abstention) this.#abstention.since = performance.now();
    if (isLower) this.#setLeader(false);
    this.#recordLeader(id);
    if (this.#nap?.untilDeclaration) this.#nap.ending.abort();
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

  #recordLeader(id: string): void {
    const height = this.#options.height();
    const { ids, hasCycled } =
      this.#succession.height === height
        ? this.#succession
        : { ids: new Array<string>(), hasCycled: false };
    const others = ids.filter((it) => it !== id);
    const isBack = ids.includes(id) && ids.at(-1) !== id;
    this.#succession = { height, ids: [...others, id], hasCycled: hasCycled || isBack };
  }

  /** Where Fabric's peers take such turns, this ends their next election by declaring first. */
  #takeTurnIfPassedOver(): void {
    const { height, hasCycled } = this.#succession;
    if (!hasCycled || height !== this.#options.height() || this.#abstains()) return;
    this.#setLeader(true);
    this.#nap?.ending.abort();
  }

  async #stand(): Promise<boolean> {
    const { timing, announce, signal } = this.#options;
    announce(false);
    await this.#wait(timing.leaderElectionDuration, { untilDeclaration: true });
    if (!this.#heardLeader && !this.#heardLowerProposal && !signal.aborted) this.#setLeader(true);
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

  async #wait(ms: number, { untilDeclaration }: { untilDeclaration: boolean }): Promise<void> {
    if (this.#options.signal.aborted) return;
    this.#nap = { ending: new AbortController(), untilDeclaration };
    await sleep(ms, this.#nap.ending.signal);
  }

  #setLeader(isLeader: boolean): void {
    if (isLeader === this.#isLeader) return;
    this.#isLeader = isLeader;
    this.#options.onChange(isLeader);
  }
}
