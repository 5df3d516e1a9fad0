import type { Layout } from '../discovery/layouts.js';

/**
 * Gives each of a layout's seats a peer of its own, or returns undefined if that cannot be done.
 * `ranked` has the peers that may be used, best first, and the best that fit are the ones seated.
 * A peer may be in several groups, so one that is seated may have to move to make room.
 */
export function seat<Peer>(
  layout: Layout,
  groups: readonly (readonly Peer[])[],
  ranked: readonly Peer[],
): Peer[] | undefined {
  const seats: (readonly Peer[])[] = [];
  for (const [group, quantity] of layout) {
    for (let taken = 0; taken < quantity; taken++) seats.push(groups[group] ?? []);
  }
  const seated = new Map<number, Peer>();
  const place = (peer: Peer, tried: Set<number>): boolean =>
    seats.some((group, index) => {
      if (tried.has(index) || !group.includes(peer)) return false;
      tried.add(index);
      const sitting = seated.get(index);
      if (sitting !== undefined && !place(sitting, tried)) return false;
      seated.set(index, peer);
      return true;
    });
  for (const peer of ranked) {
    if (place(peer, new Set()) && seated.size === seats.length)
      return [...seated].sort(([a], [b]) => a - b).map(([, occupant]) => occupant);
  }
  return undefined;
}
