import { Cleanup } from '../runtime/cleanup.js';
import { startHttpServer } from '../runtime/http.js';
import { createMetrics, disabledMetrics, type Metrics } from '../runtime/metrics.js';
import {
  publishEnrollmentExpiry,
  withPublishedExpiry,
} from '../runtime/monitoring/certificates.js';
import { startMonitoring } from '../runtime/operations/start.js';
import type { KeyPair } from '../runtime/tls.js';
import { FABRIC_CA_VERSION } from '../runtime/version.js';
import { serverKeyPair } from './authority/server-certificate.js';
import { reportSettings, requireDistinct } from './checks.js';
import { apiHandler } from './http/api.js';
import { withCors } from './http/cors.js';
import { ENROLLMENT_ROUTES, recordOf } from './http/enroll.js';
import { apiListener, operationsListener } from './http/listeners.js';
import { PublishedCrls } from './http/published-crls.js';
import { IDEMIX_ROUTES } from './idemix/routes.js';
import { IssuerThreads } from './idemix/threads.js';
import { REGISTRAR_ROUTES } from './registrar/routes.js';
import { type CaHost, serveCa, type ServedCa } from './served-ca.js';
import type { CaSettings } from './settings.js';
import { StoreError, StoreSetupError } from './store/store.js';

export interface CaServer {
  /** Each address has the real port in place of port 0. */
  readonly address: string;
  readonly url: string;
  readonly operationsAddress: string;
  /** Lets requests in flight finish, briefly, and closes the databases. */
  stop(): Promise<void>;
}

interface Server extends CaHost {
  readonly settings: CaSettings;
  readonly metrics: Metrics;
  readonly cleanup: Cleanup;
}

/** The default CA comes first. */
type Cas = readonly [ServedCa, ...ServedCa[]];

/** Makes whatever is missing of each CA's keys, certificate and database. */
export function initCa(settings: CaSettings, host: CaHost): Promise<void> {
  return Cleanup.onFailure(async (cleanup) => {
    const cas = await loadCas({ ...host, settings, metrics: disabledMetrics, cleanup });
    for (const ca of cas) await ca.open();
    await Promise.all(cas.map(prepareIssuer));
    await cleanup.run();
    host.logging.logger('ca').info('Initialization was successful');
  });
}

/** Starts a server, or fails having left nothing running. */
export function startCa(settings: CaSettings, host: CaHost): Promise<CaServer> {
  return Cleanup.onFailure(async (cleanup) => {
    const server = {
      ...host,
      settings,
      metrics: await createMetrics(settings.metrics.provider),
      cleanup,
    };
    const cas = await loadCas(server);
    for (const ca of cas) await openIfReachable(ca, server);
    const address = await serveApi(server, cas);
    // Last, so that an answer from /healthz means that the rest is ready.
    const operationsAddress = await serveOperations(server, cas);
    const url = `${settings.tls.enabled ? 'https' : 'http'}://${address}`;
    host.logging.logger('ca').info(`Listening on ${url}`, { operationsAddress });
    prepareIssuersSoon(cas, cleanup);
    return { address, url, operationsAddress, stop: () => cleanup.run() };
  });
}

async function loadCas(server: Server): Promise<Cas> {
  const { settings, logging, cleanup } = server;
  reportSettings(settings, logging.logger('settings'));
  const threads = new IssuerThreads();
  cleanup.defer(() => threads.stop());
  const host = { ...server, threads };
  const cas: [ServedCa, ...ServedCa[]] = [await serveCa(settings, host, cleanup)];
  for (const config of settings.others) {
    const ca = await serveCa(config, host, cleanup);
    requireDistinct(ca, cas);
    cas.push(ca);
  }
  return cas;
}

async function prepareIssuer({ open }: ServedCa): Promise<void> {
  await (await open()).issuer.publicKeys();
}

/** A new home's Idemix keys do not hold up the start. A request that needs them waits for them. */
function prepareIssuersSoon(cas: Cas, cleanup: Cleanup): void {
  // After a fault, that request tries again and reports it.
  const soon = setImmediate(() => void Promise.allSettled(cas.map(prepareIssuer)));
  cleanup.defer(() => clearImmediate(soon));
}

/** PostgreSQL may start after the server does, so each request tries it again. */
async function openIfReachable({ config, open }: ServedCa, { logging }: Server): Promise<void> {
  try {
    await open();
  } catch (error) {
    const mayPass = error instanceof StoreError && !(error instanceof StoreSetupError);
    if (!mayPass || config.db.type !== 'postgres') throw error;
    logging.logger('ca').error(`Requests will fail until the database opens: ${error.message}`);
  }
}

async function serveApi(server: Server, cas: Cas): Promise<string> {
  const { settings, logging, metrics, cleanup } = server;
  const logger = logging.logger('ca.api');
  const crls = new PublishedCrls(settings.crlsizelimit);
  cleanup.defer(() => crls.close());
  const api = apiHandler({
    routes: [...ENROLLMENT_ROUTES, ...IDEMIX_ROUTES, ...REGISTRAR_ROUTES],
    cas: new Map(cas.map(({ config, open }) => [config.ca.name, open])),
    defaultCa: settings.ca.name,
    takesOldTokens: settings.compatibility_mode_v1_3,
    crls,
    metrics,
    logger,
  });
  const keyPair = settings.tls.enabled ? await tlsKeyPair(server, cas[0]) : undefined;
  const listener = await startHttpServer(
    withPublishedExpiry(metrics, 'server_tls', { ...apiListener(settings, keyPair), logger }),
    settings.cors.enabled ? withCors(settings.cors.origins, api) : api,
  );
  cleanup.defer(() => listener.stop());
  return listener.address;
}

async function tlsKeyPair({ settings, logging }: Server, ca: ServedCa): Promise<KeyPair> {
  const { keyPair, issued } = serverKeyPair(
    ca.authority,
    settings,
    settings.bccsp.SW.FileKeyStore.KeyStore,
  );
  try {
    if (issued) await (await ca.open()).store.certificates.add(recordOf(issued));
  } catch (error) {
    if (!(error instanceof StoreError)) throw error;
    logging.logger('ca').warn(`The new TLS certificate is not in the database: ${error.message}`);
  }
  return keyPair;
}

function serveOperations(
  { settings, logging, metrics, cleanup }: Server,
  cas: Cas,
): Promise<string> {
  const { profile } = settings;
  const ends = cas.map(({ authority }) => authority.certificate.notAfter.getTime());
  publishEnrollmentExpiry(metrics, new Date(Math.min(...ends)));
  const pingAll = async (): Promise<void> =>
    void (await Promise.all(cas.map(async ({ open }) => (await open()).store.ping())));
  return startMonitoring(
    {
      ...operationsListener(settings),
      logging,
      metrics,
      release: FABRIC_CA_VERSION,
      statsd: settings.metrics.statsd,
      // Only on loopback, since profiles need no certificate.
      profile:
        profile.port > 0
          ? { address: `127.0.0.1:${profile.port}`, setting: 'profile.port' }
          : undefined,
      checks: { server: pingAll },
    },
    cleanup,
  );
}
