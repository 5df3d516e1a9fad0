// Sending to a BFT channel, where no one orderer can be trusted to pass an envelope on.
import { setMaxListeners } from 'node:events';
import { isRefused, isTaken } from '../../deliver/rejection.js';
import { sleep } from '../../runtime/backoff.js';
import { dial } from '../../runtime/grpc/client.js';
import { messageOf } from '../../wire/errors.js';
import type { BroadcastResponse } from '../../wire/pb/orderer.js';
import type { Endpoint } from './connection.js';
import type { broadcast, Ordering } from './ordering.js';

/** For a quorum to follow the first orderer that accepts, which may have lied. */
const QUORUM_WAIT_MS = 3000;
/** For the orderers that are still to answer when enough have: one of them may be the leader. */
const GRACE_MS = 500;

export interface Votes {
  /** How many acceptances are worth waiting for. One does, since a client may reach no more. */
  readonly wanted: number;
  /** With more refusals than this, the envelope will not be ordered, whoever accepts it. */
  readonly maxRefusals: number;
}

interface Attempt {
  readonly address: string;
  readonly outcome: Promise<unknown>;
}

/** Resolves once one is connected. The others go on connecting. */
export async function dialAll(
  named: readonly Endpoint[],
  votes: Votes,
  sendTo: typeof broadcast,
): Promise<Ordering> {
  const endpoints = [...new Map(named.map((it) => [it.address, it])).values()];
  const closing = new AbortController();
  const { signal } = closing;
  setMaxListeners(0, signal);
  const dials = endpoints.map((it) => ({ address: it.address, outcome: dial({ ...it, signal }) }));
  const close = (): void => {
    closing.abort();
    for (const { outcome } of dials) outcome.then((it) => it.close()).catch(() => undefined);
  };
  try {
    await anyOf(dials, 'can be reached');
  } catch (error) {
    close();
    throw error;
  }
  return {
    addresses: dials.map(({ address }) => address).join(', '),
    send(envelope, timeoutMs): Promise<void> {
      const refusers = new Set<string>();
      const sent = dials.map(({ address, outcome }) => {
        const judge = (reply: BroadcastResponse): boolean => {
          if (isRefused(reply)) refusers.add(address);
          return isTaken(reply);
        };
        return { address, outcome: outcome.then((it) => sendTo(it, envelope, timeoutMs, judge)) };
      });
      return Promise.race([veto(sent, refusers, votes), acceptance(sent, votes, signal)]);
    },
    close,
  };
}

async function acceptance(
  sent: readonly Attempt[],
  { wanted }: Votes,
  signal: AbortSignal,
): Promise<void> {
  await anyOf(sent, 'accepted it');
  const outcomes = sent.map(({ outcome }) => outcome);
  await Promise.race([
    Promise.allSettled(outcomes),
    successes(outcomes, wanted).then(() => sleep(GRACE_MS, signal)),
    sleep(QUORUM_WAIT_MS, signal),
  ]);
}

/** Rejects once too many have refused, and otherwise stays pending. */
function veto(
  sent: readonly Attempt[],
  refusers: ReadonlySet<string>,
  { maxRefusals }: Votes,
): Promise<never> {
  const reasons: string[] = [];
  return new Promise((_, reject) => {
    for (const { address, outcome } of sent) {
      outcome.catch((error: unknown) => {
        if (!refusers.has(address)) return;
        if (reasons.push(`${address}: ${messageOf(error)}`) <= maxRefusals) return;
        reject(new Error(`too many of the channel's orderers refused it (${reasons.join('; ')})`));
      });
    }
  });
}

/** Resolves once `count` have succeeded, and otherwise stays pending. */
function successes(outcomes: readonly Promise<unknown>[], count: number): Promise<void> {
  let seen = 0;
  return new Promise((resolve) => {
    for (const it of outcomes) it.then(() => ++seen === count && resolve()).catch(() => undefined);
  });
}

async function anyOf(attempts: readonly Attempt[], deed: string): Promise<void> {
  try {
    await Promise.any(attempts.map(({ outcome }) => outcome));
  } catch (cause) {
    const { errors } = cause as AggregateError;
    const failures = attempts.map(({ address }, at) => `${address}: ${messageOf(errors[at])}`);
    const shortfall = `none of the channel's ${attempts.length} orderers`;
    throw new Error(`${shortfall} ${deed} (${failures.join('; ')})`, { cause });
  }
}
