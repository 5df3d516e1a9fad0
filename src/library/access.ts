// Who asks, and which nodes. These are the parts of admin/'s types that users may rely on.
import type { NetworkAccess } from '../admin/peer/transaction.js';
import { loadFolderSigner } from '../msp/folder-signer.js';

/** Who signs a request: an identity of a test network, or what `loadSigner` gives. */
export interface Signer {
  /** An encoded `msp.SerializedIdentity`. */
  readonly serialized: Buffer;
  /** Hashes and signs. An ECDSA signature is DER, with a low S. */
  sign(message: Buffer): Buffer;
}

/** How to reach one peer or orderer. */
export interface Endpoint {
  /** `host:port`. */
  readonly address: string;
  /** Plain text when absent. */
  readonly tls?: EndpointTls | undefined;
  /** 3,000 by default. */
  readonly connectTimeoutMs?: number | undefined;
}

export interface EndpointTls {
  /** PEM certificates of the CAs that vouch for the node. No others are trusted. */
  readonly roots: readonly Buffer[];
  /** PEM, for a node that asks for a client certificate. */
  readonly keyPair?: { readonly certificate: Buffer; readonly key: Buffer } | undefined;
  /** The name in the node's certificate, if that is not the host of `address`. */
  readonly serverName?: string | undefined;
}

export interface PeerAccess {
  readonly signer: Signer;
  readonly peer: Endpoint;
}

export interface SubmitAccess {
  readonly signer: Signer;
  /** Each endorses the transaction, and is waited for until it has committed it. */
  readonly peers: readonly Endpoint[];
  /** By default one that the channel's configuration names, with TLS if the first peer has it. */
  readonly orderer?: Endpoint | undefined;
  /** 30,000 by default. */
  readonly commitTimeoutMs?: number | undefined;
}

/**
 * Reads the certificate and the key of an MSP folder, as `CORE_PEER_MSPCONFIGPATH` names one. From
 * an Idemix folder, each call makes a new pseudonym.
 */
export function loadSigner(mspFolder: string, mspId: string): Signer {
  return loadFolderSigner(mspFolder, mspId);
}

export function networkAccess(access: SubmitAccess): NetworkAccess {
  const { signer, peers, orderer, commitTimeoutMs } = access;
  const [first] = peers;
  if (!first) throw new Error('peers must name at least one peer, to endorse the transaction');
  const tls = first.tls && { roots: [], keyPair: first.tls.keyPair };
  const ofChannel = { tls, connectTimeoutMs: first.connectTimeoutMs };
  return { signer, peers, orderer: orderer ?? ofChannel, commitTimeoutMs };
}
