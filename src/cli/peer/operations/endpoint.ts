// How the commands that Fabric 1.4 sent to its admin service find the operations service instead.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { HttpEndpoint } from '../../../admin/http-call.js';
import { PEER_CONVENTIONS, PEER_SCHEMA, type PeerSettings } from '../../../peer/settings.js';
import { firstNamedHost, joinAddress, splitAddress } from '../../../runtime/address.js';
import { loadSettings } from '../../../runtime/settings/load.js';
import { type ClientTls, loadCertificates, loadKeyPair } from '../../../runtime/tls.js';
import type { CliContext } from '../../context.js';
import { duration, type FlagValues, text, toggle } from '../flags.js';

export const OPERATIONS_FLAGS = {
  operationsAddress: text(
    "The host:port of a node's operations service. No settings are then read",
  ),
  tls: toggle('Dial it with TLS, which --cafile implies'),
  cafile: text('PEM file of the CAs that vouch for it'),
  certfile: text('PEM file of the client certificate to show it'),
  keyfile: text('PEM file of its private key'),
  timeout: duration('How long to wait for an answer', '40s'),
};

export const OPERATIONS_FOOTER =
  'Without --operationsAddress, the address and its TLS come from "operations" in core.yaml, or ' +
  'from CORE_OPERATIONS_LISTENADDRESS and CORE_OPERATIONS_TLS_*.';

type Flags = FlagValues<typeof OPERATIONS_FLAGS>;
type Settings = Pick<PeerSettings, 'peer' | 'operations'>;

export function operationsEndpoint(flags: Flags, context: CliContext): HttpEndpoint {
  if (flags.timeout <= 0) throw new Error('--timeout must be more than 0s');
  const settings = flags.operationsAddress ? undefined : settingsOf(context);
  const hasTls = flags.tls || flags.cafile !== '' || settings?.operations.tls.enabled;
  if (!hasTls && (flags.certfile || flags.keyfile)) {
    throw new Error('a client certificate needs TLS: give --cafile');
  }
  return {
    address: settings ? addressIn(settings) : flags.operationsAddress,
    tls: hasTls ? tlsOf(flags, settings, context.cwd) : undefined,
    timeoutMs: flags.timeout,
  };
}

/** A mistake in any other part of the file is no reason to fail. */
function settingsOf(context: CliContext): Settings {
  const {
    peer: { address, tls },
    operations,
  } = PEER_SCHEMA;
  return loadSettings(PEER_SCHEMA, PEER_CONVENTIONS, context, {
    peer: { address, tls },
    operations,
  });
}

/** A service that listens everywhere is on the host that other commands would dial. */
function addressIn({ peer, operations }: Settings): string {
  const { host, port } = splitAddress(operations.listenAddress);
  if (port === 0) {
    throw new Error(
      'operations.listenAddress has no fixed port: set CORE_OPERATIONS_LISTENADDRESS, or give --operationsAddress',
    );
  }
  const hosts = [host, peer.address && splitAddress(peer.address).host];
  return joinAddress(firstNamedHost(...hosts), port);
}

function tlsOf(flags: Flags, settings: Settings | undefined, cwd: string): ClientTls {
  const roots = flags.cafile
    ? loadCertificates([resolve(cwd, flags.cafile)], '--cafile')
    : rootsIn(settings);
  if (roots.length === 0) {
    throw new Error("give --cafile, the CA of the operations service's certificate");
  }
  return { roots, keyPair: keyPairOf(flags, settings, cwd) };
}

/** Beside the peer, the service's own certificate is at hand, whoever issued it. */
function rootsIn(settings: Settings | undefined): Buffer[] {
  const files = {
    'operations.tls.cert.file': settings?.operations.tls.cert.file,
    'peer.tls.rootcert.file': settings?.peer.tls.rootcert.file,
  };
  return Object.entries(files).flatMap(([setting, file]) =>
    file && existsSync(file) ? loadCertificates([file], setting) : [],
  );
}

function keyPairOf(
  { certfile, keyfile }: Flags,
  settings: Settings | undefined,
  cwd: string,
): ClientTls['keyPair'] {
  if (certfile && keyfile) {
    return loadKeyPair(
      { path: resolve(cwd, certfile), setting: '--certfile' },
      { path: resolve(cwd, keyfile), setting: '--keyfile' },
    );
  }
  if (certfile || keyfile) throw new Error('--certfile and --keyfile go together');
  const tls = settings?.peer.tls;
  if (!tls?.clientCert.file) return undefined;
  return loadKeyPair(
    { path: tls.clientCert.file, setting: 'peer.tls.clientCert.file' },
    { path: tls.clientKey.file, setting: 'peer.tls.clientKey.file' },
  );
}
