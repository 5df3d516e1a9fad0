import type { RecoveryStatus } from './core/recovery.js';
import { fromLedgerMarker } from './storage.js';

const CAUSE =
  'this consenter is new, or has lost its Raft log, and does not vote until it has caught up';

/** Tells an operator what a recovering node is waiting for. */
export function explainRecovery({ phase, unheard }: RecoveryStatus, walDir: string): string {
  switch (phase) {
    case 'surveying':
      return (
        `${CAUSE}: it needs to hear from more consenters that kept their logs ` +
        `(no answer from node ${unheard.join(', ')}). Start them; if they have left the channel, ` +
        'join again with its latest config block. If most consenters have lost their logs, stop ' +
        'them all, give each a copy of the longest ledger, create the file ' +
        `${fromLedgerMarker(walDir)} on each, and start them`
      );
    case 'replacing-leader':
      return `${CAUSE}: the leader counts entries that it has lost, so it has asked for another`;
    case 'catching-up':
      return (
        `${CAUSE}: it is waiting for a leader's entries. If no leader appears, start the other ` +
        'consenters; if they have changed, join again with the latest config block'
      );
  }
}
