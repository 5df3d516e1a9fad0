import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { PeerAccess } from '../../admin/peer/connection.js';
import { type RunningConsole, startConsole } from '../../console/start.js';
import { endpointOf, type NodeConnection, type UserConnection } from '../../devnet/connection.js';
import { replaceFile, WORK_FOLDER } from '../../devnet/folder.js';
import type { DevNetwork } from '../../devnet/network.js';
import { loadLocalMsp } from '../../msp/local.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { Signer } from '../../wire/signing.js';

const USUAL_PORT = 7080;
const TOKEN_BYTES = 24;

/** Without a `port`, on the usual one if that is free, and otherwise on any. */
export async function serveConsole(
  { connection, folder }: DevNetwork,
  port: number | undefined,
  logger: Logger,
): Promise<RunningConsole> {
  const options = {
    access: accessOf(connection.peer, connection.admin),
    invokers: new Map(connection.organizations.map((it) => [it.mspId, accessOf(it.peer, it.user)])),
    token: keptToken(join(folder, WORK_FOLDER, 'console-token')),
    portSetting: '--console-port',
    logger,
  };
  if (port !== undefined) return startConsole({ ...options, port });
  return startConsole({ ...options, port: USUAL_PORT }).catch(() =>
    startConsole({ ...options, port: 0 }),
  );
}

/** The identity is loaded when the console first needs it, which most runs never do. */
function accessOf(peer: NodeConnection, user: UserConnection): PeerAccess {
  let signer: Signer | undefined;
  return {
    peer: endpointOf(peer, user),
    get signer(): Signer {
      return (signer ??= loadLocalMsp({ dir: user.msp, mspId: user.mspId }).signer);
    },
  };
}

/** So that an open tab outlives a restart. */
function keptToken(file: string): string {
  const kept = existsSync(file) ? readFileSync(file, 'utf8') : '';
  if (Buffer.from(kept, 'base64url').length === TOKEN_BYTES) return kept.trim();
  const token = randomBytes(TOKEN_BYTES).toString('base64url');
  replaceFile(file, token, { mode: 0o600 });
  return token;
}
