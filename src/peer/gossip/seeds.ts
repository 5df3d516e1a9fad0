// The peers that this one is told to contact: bootstrap peers and anchor peers.
import { setMaxListeners } from 'node:events';
import { joinAddress, splitAddress } from '../../runtime/address.js';
import { Backoff } from '../../runtime/backoff.js';
import type { Channels } from '../channel.js';
import type { PeerNode } from '../node.js';
import type { Complaints } from './complaints.js';
import type { Handshakes } from './handshake.js';
import type { Membership } from './membership.js';
import type { KnownPeer, Member } from './mesh.js';
import { Refusal } from './messages.js';
import type { Roster } from './roster.js';

/** Peers start, and join channels, within moments of each other, so the first retries are quick. */
const FIRST_RETRY_MS = 250;

interface Seed {
  readonly role: 'a bootstrap peer' | 'an anchor peer';
  readonly mustBeOwn: boolean;
}

export interface SeedParts {
  readonly node: Pick<PeerNode, 'settings' | 'endpoints'>;
  readonly self: KnownPeer;
  readonly channels: Pick<Channels, 'list'>;
  readonly handshakes: Handshakes;
  readonly membership: Membership;
  readonly roster: Roster;
  readonly complaints: Complaints;
}

export class Seeds {
  #seeds = new Map<string, Seed>();
  /** Who was found at each seed's address, which need not be the one that it announces. */
  readonly #found = new Map<string, string>();
  #attempts: AbortController | undefined;

  constructor(private readonly parts: SeedParts) {}

  /** Follows the configurations of this moment, and tries afresh every seed that is not alive. */
  update(): void {
    this.stop();
    this.#seeds = this.#configured();
    for (const endpoint of this.#found.keys()) {
      if (!this.#seeds.has(endpoint)) this.#found.delete(endpoint);
    }
    this.#attempts = new AbortController();
    const { signal } = this.#attempts;
    setMaxListeners(0, signal);
    for (const [endpoint, seed] of this.#seeds) void this.#pursue(endpoint, seed, signal);
  }

  includes({ id, internalEndpoint, externalEndpoint }: Member): boolean {
    if (this.#seeds.has(internalEndpoint) || this.#seeds.has(externalEndpoint)) return true;
    return [...this.#found.values()].includes(id);
  }

  stop(): void {
    this.#attempts?.abort();
  }

  #configured(): Map<string, Seed> {
    const { node, self, channels, complaints } = this.parts;
    const { internal, external } = node.endpoints;
    const seeds = new Map<string, Seed>();
    for (const endpoint of node.settings.peer.gossip.bootstrap) {
      seeds.set(endpoint, { role: 'a bootstrap peer', mustBeOwn: true });
    }
    for (const { id: channel, config } of channels.list()) {
      const organizations = [...(config.application?.organizations.values() ?? [])];
      if (!organizations.some(({ mspId }) => mspId === self.mspId)) continue;
      for (const { mspId, anchorPeers } of organizations) {
        const mustBeOwn = mspId === self.mspId;
        for (const { host, port } of anchorPeers.filter((it) => it.host !== '' && it.port !== 0)) {
          if (mustBeOwn || external !== '') {
            seeds.set(joinAddress(host, port), { role: 'an anchor peer', mustBeOwn });
          } else {
            const reason = 'peer.gossip.externalEndpoint is not set';
            complaints.note('Other organisations will not be contacted', reason, { channel });
          }
        }
      }
    }
    const { port } = splitAddress(internal);
    for (const own of [internal, external, `127.0.0.1:${port}`, `localhost:${port}`, '']) {
      seeds.delete(own);
    }
    return seeds;
  }

  async #pursue(endpoint: string, seed: Seed, signal: AbortSignal): Promise<void> {
    const { node, self, roster, complaints } = this.parts;
    const { maxConnectionAttempts, reconnectInterval } = node.settings.peer.gossip;
    const backoff = new Backoff({ initialMs: FIRST_RETRY_MS, maxMs: reconnectInterval });
    for (let attempts = 0; !signal.aborted; attempts++) {
      const id = this.#found.get(endpoint);
      if (id !== undefined && (id === self.id || roster.member(id))) return;
      if (attempts >= maxConnectionAttempts) {
        const reason = `${attempts} attempts failed (peer.gossip.maxConnectionAttempts)`;
        return complaints.note(`Gave up on ${seed.role}`, reason, { endpoint });
      }
      await this.#contact(endpoint, seed, signal).catch((error: unknown) => {
        if (!signal.aborted) complaints.note(`Could not join ${seed.role}`, error, { endpoint });
      });
      await backoff.wait(signal);
    }
  }

  async #contact(endpoint: string, { mustBeOwn }: Seed, signal: AbortSignal): Promise<void> {
    const { handshakes, membership, self } = this.parts;
    const { id, mspId } = await handshakes.probe(endpoint);
    if (signal.aborted) return;
    if (mustBeOwn && mspId !== self.mspId) {
      throw new Refusal(`it isn't in our organization, ${self.mspId}, but in ${mspId}`);
    }
    this.#found.set(endpoint, id);
    if (id !== self.id) membership.greet([{ id, mspId, endpoint }]);
  }
}
