import { openProvider } from '../crypto/open-provider.js';
import { bccspOptions } from '../msp/configured.js';
import type { Cleanup } from '../runtime/cleanup.js';
import type { Logger, Logging } from '../runtime/logging/logger.js';
import type { Metrics } from '../runtime/metrics.js';
import type { Authority } from './authority/authority.js';
import { openAuthority } from './authority/open.js';
import type { Ca } from './http/route.js';
import { Issuer } from './idemix/issuer.js';
import type { IssuerThreads } from './idemix/threads.js';
import { seed } from './seed.js';
import type { CaConfig } from './settings.js';
import { openStore } from './store/open.js';
import type { Store, UserRegistry } from './store/store.js';

export interface CaHost {
  readonly logging: Logging;
  /** Whether an intermediate CA's new chain file starts with the root. */
  readonly parentFirst?: boolean | undefined;
}

/** A CA whose key is loaded. Its database opens at the first call of `open` that can reach it. */
export interface ServedCa {
  readonly config: CaConfig;
  readonly authority: Authority;
  readonly open: () => Promise<Ca>;
}

export async function serveCa(
  config: CaConfig,
  {
    logging,
    parentFirst,
    metrics,
    threads,
  }: CaHost & { readonly metrics: Metrics; readonly threads: IssuerThreads },
  cleanup: Cleanup,
): Promise<ServedCa> {
  const logger = logging.logger('ca');
  const directory = await openDirectory(config, logger, cleanup);
  const provider = openProvider(
    bccspOptions(config.bccsp, logger),
    config.bccsp.SW.FileKeyStore.KeyStore,
  );
  cleanup.defer(() => provider.close());
  const authority = await openAuthority(config, { provider, logger, parentFirst });
  let opening: Promise<Ca> | undefined;
  const open = (): Promise<Ca> =>
    (opening ??= openSeeded(config, metrics, logger).then(
      (store) => {
        const parts = { config, authority, store, logger };
        return { ...parts, registry: directory ?? store.users, issuer: new Issuer(parts, threads) };
      },
      (error: unknown) => {
        opening = undefined;
        throw error;
      },
    ));
  cleanup.defer(async () => {
    const ca = await opening?.catch(() => undefined);
    ca?.issuer.close();
    await ca?.store.close();
  });
  return { config, authority, open };
}

async function openDirectory(
  { ldap }: CaConfig,
  logger: Logger,
  cleanup: Cleanup,
): Promise<UserRegistry | undefined> {
  if (!ldap.enabled) return undefined;
  const directory = await (await import('./ldap/registry.js')).openLdapRegistry(ldap, logger);
  cleanup.defer(() => directory.close());
  return directory;
}

async function openSeeded(config: CaConfig, metrics: Metrics, logger: Logger): Promise<Store> {
  const store = await openStore(config.db, {
    home: config.home,
    caName: config.ca.name,
    metrics,
    logger,
  });
  try {
    if (!config.ldap.enabled) await seed(store, config, logger);
    return store;
  } catch (error) {
    await store.close();
    throw error;
  }
}
