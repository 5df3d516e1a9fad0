import { randomBytes } from 'node:crypto';
import type { PeerAccess } from '../admin/peer/connection.js';
import { startHttpServer } from '../runtime/http.js';
import type { Logger } from '../runtime/logging/logger.js';
import { TOKEN_PARAMETER } from './api.js';
import { guarded, requireToken } from './guard.js';
import { pageFile } from './page-files.js';
import type { ConsoleService } from './service.js';

const TOKEN_BYTES = 24;
const TOKEN = /^[\w-]{16,256}$/;

export interface ConsoleOptions {
  /** The identity that reads, and the peer that it asks. */
  readonly access: PeerAccess;
  /** The channels to show. By default all of the peer's, which only its own organisation may list. */
  readonly channels?: readonly string[] | undefined;
  /**
   * For a dev network only: by MSP ID, who may invoke chaincode, and through which gateway peer.
   * They also read the channels that the peer of `access` has not joined.
   */
  readonly invokers?: ReadonlyMap<string, PeerAccess> | undefined;
  /** On 127.0.0.1. 0 takes a free one. */
  readonly port: number;
  /** What chose the port, for error messages. */
  readonly portSetting?: string | undefined;
  /** A secret that the browser must show. A new one by default. */
  readonly token?: string | undefined;
  readonly logger: Logger;
}

export interface RunningConsole {
  /** The link to open. It holds the token. */
  readonly url: string;
  stop(): Promise<void>;
}

/** Listens at once, and connects to the peer only when a browser asks for something. */
export async function startConsole(options: ConsoleOptions): Promise<RunningConsole> {
  const { port, portSetting: setting = "the console's port", logger } = options;
  const { token = randomBytes(TOKEN_BYTES).toString('base64url') } = options;
  if (!TOKEN.test(token))
    throw new Error("the console's token must be 16 to 256 letters, digits, - or _");

  let service: Promise<ConsoleService> | undefined;
  const load = (): Promise<ConsoleService> =>
    (service ??= import('./service.js').then((it) => new it.ConsoleService(options)));
  const handler = guarded(logger, async (request) => {
    if (!request.path.startsWith('/api/')) return pageFile(request);
    requireToken(request, token);
    return (await load()).answer(request);
  });
  const server = await startHttpServer({ address: `127.0.0.1:${port}`, setting, logger }, handler);
  const closeService = async (): Promise<void> => (await service)?.close();
  return {
    url: `http://${server.address}/?${TOKEN_PARAMETER}=${token}`,
    async stop(): Promise<void> {
      // The server waits for its streams, which end with the service. A last request may load one.
      await Promise.all([server.stop(), closeService()]);
      await closeService();
    },
  };
}
