import {
  existsSync,
  readFileSync,
  realpathSync,
  renameSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join, resolve } from 'node:path';
import type { Endpoint, PeerAccess } from '../../admin/peer/connection.js';
import type { OrdererChoice } from '../../admin/peer/ordering.js';
import type { NetworkAccess } from '../../admin/peer/transaction.js';
import { loadShiftedKeyPair, timeShifted } from '../../admin/time-shift.js';
import { FileKeyStore } from '../../crypto/software/keystore.js';
import { bccspOptions, loadConfiguredMsp } from '../../msp/configured.js';
import { signerType } from '../../msp/folder-type.js';
import { loadIdemixSigner } from '../../msp/idemix/local.js';
import { loadLocalMsp } from '../../msp/local.js';
import { loadPeerClientSettings, type PeerClientSettings } from '../../peer/settings.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { type ClientTls, type KeyPair, loadCertificates, loadKeyPair } from '../../runtime/tls.js';
import { messageOf } from '../../wire/errors.js';
import { TxValidationCode } from '../../wire/pb/peer.js';
import type { Signer } from '../../wire/signing.js';
import type { CliContext } from '../context.js';
import type { Activity } from '../display/progress.js';
import { type Flag, duration, type FlagValues, text, toggle } from './flags.js';
import { type PeerChoice, type PeerTarget, choosePeers, rootsIn } from './targets.js';

export const ORDERER_FLAGS = {
  orderer: text("The orderer's host:port", 'o'),
  tls: toggle('Dial the orderer with TLS'),
  cafile: text('PEM file of the CAs that vouch for the orderer'),
  clientauth: toggle('Show the orderer a client certificate'),
  certfile: text('PEM file of that certificate'),
  keyfile: text('PEM file of its private key'),
  ordererTLSHostnameOverride: text("The name to expect in the orderer's certificate"),
  connTimeout: duration('How long to wait to connect to the orderer', '3s'),
  tlsHandshakeTimeShift: duration("Check the orderer's certificate as of this long ago", '0s'),
};

export function waitFlags(waitsByDefault: boolean): {
  waitForEvent: Flag<boolean>;
  waitForEventTimeout: Flag<number>;
} {
  return {
    waitForEvent: toggle(
      'Wait until each peer has committed the transaction',
      undefined,
      waitsByDefault,
    ),
    waitForEventTimeout: duration('How long to wait for that', '30s'),
  };
}

/** What one run of a command acts with. Settings and keys are read only once they are needed. */
export class Session {
  #settings: PeerClientSettings['peer'] | undefined;

  constructor(
    private readonly context: CliContext,
    readonly logger: Logger,
    readonly activity: Activity,
    private readonly ordererFlags: FlagValues<typeof ORDERER_FLAGS>,
  ) {}

  print(...lines: readonly (string | Buffer)[]): void {
    this.activity.end();
    for (const line of lines)
      this.context.stdout.write(Buffer.concat([Buffer.from(line), Buffer.from('\n')]));
  }

  get env(): CliContext['env'] {
    return this.context.env;
  }

  path(...parts: readonly string[]): string {
    return resolve(this.context.cwd, ...parts);
  }

  /** `problem` opens the message of any error. */
  read(file: string, problem: string): Buffer {
    try {
      return readFileSync(this.path(file));
    } catch (cause) {
      throw new Error(`${problem}: ${messageOf(cause)}`, { cause });
    }
  }

  write(file: string, content: Buffer): void {
    try {
      writeFileSync(this.path(file), content);
    } catch (cause) {
      throw new Error(`cannot write ${file}: ${messageOf(cause)}`, { cause });
    }
  }

  /** What the file held, such as the signatures already gathered, survives a full disk or a crash. */
  replace(file: string, content: Buffer): void {
    const path = realpathSync(this.path(file));
    const draft = `${path}.signing`;
    writeFileSync(draft, content, { mode: statSync(path).mode, flush: true });
    renameSync(draft, path);
  }

  get mspId(): string {
    return this.settings.localMspId;
  }

  signer(): Signer {
    const { mspConfigPath, localMspId, localMspType, BCCSP } = this.settings;
    if (localMspType === 'idemix') return loadIdemixSigner(mspConfigPath, localMspId);
    if (signerType(mspConfigPath) === 'idemix')
      throw new Error(`${mspConfigPath} is an Idemix folder: set CORE_PEER_LOCALMSPTYPE=idemix`);
    return loadConfiguredMsp(mspConfigPath, localMspId, BCCSP, this.logger).signer;
  }

  /** Another folder's signer. The settings matter only if its own keystore has no key. */
  signerIn(folder: string, mspId: string): Signer {
    const dir = this.path(folder);
    if (signerType(dir) === 'idemix') return loadIdemixSigner(dir, mspId);
    const hasKey = new FileKeyStore(join(dir, 'keystore')).files().some(({ key }) => key);
    const bccsp = hasKey ? {} : { ...bccspOptions(this.settings.BCCSP), keyStore: '' };
    return loadLocalMsp({ dir, mspId, bccsp, warn: (message) => this.logger.warn(message) }).signer;
  }

  /** The one peer that the flags choose, or else the peer of the settings. */
  peer(choice: PeerChoice = {}, signer?: Signer): PeerAccess {
    const [peer, ...others] = this.#peers(choice);
    if (peer && others.length === 0) return { signer: signer ?? this.signer(), peer };
    throw new Error(`this command supports one peer. ${others.length + 1} peers provided`);
  }

  network(choice: PeerChoice & FlagValues<ReturnType<typeof waitFlags>>): NetworkAccess {
    return {
      peers: this.#peers(choice),
      orderer: this.orderer(),
      signer: this.signer(),
      waitForCommit: choice.waitForEvent,
      commitTimeoutMs: choice.waitForEventTimeout,
      onStep: (step) => this.activity.begin(step),
      onCommit: ({ txId, code, address }): void => {
        this.logger.info(
          `txid [${txId}] committed with status (${TxValidationCode[code]}) at ${address}`,
        );
      },
    };
  }

  orderer(): OrdererChoice {
    const { orderer: address, connTimeout } = this.ordererFlags;
    return { address, tls: this.#ordererTls(), connectTimeoutMs: connTimeout };
  }

  private get settings(): PeerClientSettings['peer'] {
    return (this.#settings ??= this.#loadSettings());
  }

  #loadSettings(): PeerClientSettings['peer'] {
    const { peer, report } = loadPeerClientSettings(this.context);
    for (const { message } of report.warnings) this.logger.warn(message);
    return peer;
  }

  #ordererTls(): ClientTls | undefined {
    const { orderer, tls, cafile, clientauth, certfile, keyfile, ordererTLSHostnameOverride } =
      this.ordererFlags;
    if (!tls) return undefined;
    if (orderer && !cafile)
      throw new Error("--tls needs --cafile, the CA of the orderer's certificate");
    if (clientauth && !(certfile && keyfile))
      throw new Error('--clientauth needs --certfile and --keyfile');
    const file = (path: string, setting: string): { path: string; setting: string } => ({
      path: this.#ordererFile(path),
      setting,
    });
    const shiftMs = this.ordererFlags.tlsHandshakeTimeShift;
    const trust = {
      roots: cafile ? loadCertificates([this.#ordererFile(cafile)], '--cafile') : [],
      keyPair: clientauth
        ? loadShiftedKeyPair(file(certfile, '--certfile'), file(keyfile, '--keyfile'), shiftMs)
        : undefined,
      serverName: ordererTLSHostnameOverride || undefined,
    };
    return timeShifted(trust, shiftMs);
  }

  /** Fabric takes these paths from the folder of core.yaml, so scripts give them that way. */
  #ordererFile(path: string): string {
    const besideSettings = this.path(this.context.env.FABRIC_CFG_PATH ?? '', path);
    return existsSync(besideSettings) ? besideSettings : this.path(path);
  }

  #peers(choice: PeerChoice): Endpoint[] {
    const { address, tls, client, keepalive, maxRecvMsgSize, maxSendMsgSize } = this.settings;
    const warn = (message: string): void => this.logger.warn(message);
    const chosen = choosePeers(choice, { tls: tls.enabled, cwd: this.context.cwd, warn });
    if (chosen.length === 0 && choice.tlsRootCertFiles?.length)
      this.logger.warn('--tlsRootCertFiles has no effect without --peerAddresses');
    const roots = (): Buffer[] =>
      choice.tlsRootCertFile
        ? rootsIn(choice.tlsRootCertFile, this.context.cwd)
        : loadRoots(tls.rootcert.file);
    const own = { address, roots };
    return (chosen.length > 0 ? chosen : [own]).map((target) => ({
      address: target.address,
      tls: tls.enabled ? this.#peerTls(target) : undefined,
      connectTimeoutMs: client.connTimeout,
      keepalive: keepalive.client,
      maxReceiveBytes: maxRecvMsgSize,
      maxSendBytes: maxSendMsgSize,
    }));
  }

  #peerTls(target: PeerTarget): ClientTls {
    const { tls } = this.settings;
    return {
      roots: target.roots(),
      keyPair: tls.clientAuthRequired ? loadClientKeyPair(tls) : undefined,
      serverName: target.serverName ?? (tls.serverhostoverride || undefined),
    };
  }
}

function loadRoots(file: string): Buffer[] {
  if (file) return loadCertificates([file], 'peer.tls.rootcert.file');
  throw new Error(
    "unable to load peer.tls.rootcert.file: set CORE_PEER_TLS_ROOTCERT_FILE to the CA of the peer's certificate",
  );
}

function loadClientKeyPair({ clientCert, clientKey }: PeerClientSettings['peer']['tls']): KeyPair {
  return loadKeyPair(
    { path: clientCert.file, setting: 'peer.tls.clientCert.file' },
    { path: clientKey.file, setting: 'peer.tls.clientKey.file' },
  );
}
