import type { GrpcClient } from '../../runtime/grpc/client.js';
import { messageOf } from '../../wire/errors.js';
import {
  type SignedSnapshotRequest,
  SnapshotRequest,
  SnapshotService,
} from '../../wire/pb/snapshot.js';
import { newSignatureHeader } from '../../wire/signing.js';
import { type PeerAccess, withConnection } from './connection.js';

export interface SnapshotChoice {
  readonly channelId: string;
  readonly blockNumber: bigint;
}

/** Asks for a snapshot at a block to come or, with zero, at the last. It does not wait for it. */
export async function requestSnapshot(access: PeerAccess, choice: SnapshotChoice): Promise<void> {
  await ask(access, choice, 'submit the request', (client, signed) =>
    client.unary(SnapshotService.generate, signed),
  );
}

export async function cancelSnapshot(access: PeerAccess, choice: SnapshotChoice): Promise<void> {
  await ask(access, choice, 'cancel the request', (client, signed) =>
    client.unary(SnapshotService.cancel, signed),
  );
}

/** The blocks whose snapshots are asked for and not yet complete. */
export async function pendingSnapshots(access: PeerAccess, channelId: string): Promise<bigint[]> {
  // A request without a block number is, byte for byte, a SnapshotQuery.
  const query = { channelId, blockNumber: 0n };
  const answer = await ask(access, query, 'list pending requests', (client, signed) =>
    client.unary(SnapshotService.queryPendings, signed),
  );
  return answer.blockNumbers;
}

function ask<T>(
  { signer, peer }: PeerAccess,
  choice: SnapshotChoice,
  action: string,
  call: (client: GrpcClient, signed: SignedSnapshotRequest) => Promise<T>,
): Promise<T> {
  const signatureHeader = newSignatureHeader(signer);
  const request = SnapshotRequest.encode({ signatureHeader, ...choice });
  return withConnection(peer, (client) =>
    call(client, { request, signature: signer.sign(request) }).catch((cause: unknown) => {
      throw new Error(`failed to ${action}: ${messageOf(cause)}`, { cause });
    }),
  );
}
