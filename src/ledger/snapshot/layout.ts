// The folders under `ledger.snapshots.rootDir`. `completed` and `temp` are Fabric's.
import { join } from 'node:path';

export function completedDir(rootDir: string, channelId: string, blockNumber: bigint): string {
  return join(rootDir, 'completed', channelId, String(blockNumber));
}

/** The same for every attempt, so that each clears up after the last. */
export function workDir(rootDir: string, channelId: string, blockNumber: bigint): string {
  return join(rootDir, 'temp', `${channelId}_${blockNumber}`);
}

/** Holds an empty file for each request, named after its block. */
export function pendingDir(rootDir: string, channelId: string): string {
  return join(rootDir, 'pending', channelId);
}
