// The network that a test starts, as its user sees it.
import type { Client } from '@grpc/grpc-js';
import type { ChaincodeTerms, Each, NetworkDescription } from '../devnet/shape.js';
import type { Endpoint, Signer } from './access.js';
import type { Explanation } from './transactions.js';

export interface NetworkOptions extends NetworkDescription {
  /**
   * What to log to standard error, such as `info` or `gateway=debug:warn`. By default
   * `FABRIC_LOGGING_SPEC`, or else errors and what contracts print.
   */
  readonly logging?: string | undefined;
}

/** Real peers and orderers in this process, on free loopback ports and a temporary folder. */
export interface Network {
  /** The name of the first channel. */
  readonly channel: string;
  readonly organizations: Each<Organization>;
  readonly orderers: Each<Endpoint>;
  /** The path of the `connection.json` that `ledgerd dev` would write, for other programs. */
  readonly connectionFile: string;

  /** Finds an organisation by its name or MSP ID, or throws. */
  organization(name: string): Organization;
  /** Installs, approves and commits chaincode, and resolves once it can be called. */
  deploy(source: ChaincodeSource, options?: DeployOptions): Promise<Deployed>;
  /** Has an organisation's CA issue a certificate, which is valid at once. */
  newIdentity(options?: IdentityOptions): Identity;
  /** Enrols, with the network's `ca` option, someone who is registered at an organisation's CA. */
  enroll(options: NetworkEnrollment): Promise<Identity>;
  /**
   * What `connect` of `@hyperledger/fabric-gateway` takes. The network closes the gRPC client.
   * @param identity By default the user of the first channel's first organisation.
   * @param peer One of this network's. By default the first peer of the identity's organisation.
   */
  gatewayOptions(identity?: Identity, peer?: Endpoint): GatewayOptions;
  /** Says what became of a transaction on any channel, or rejects with `UnknownTransactionError`. */
  explain(txId: string): Promise<Explanation>;
  /** Ends every node, contract and client, and deletes the folder. It may be called again. */
  stop(): Promise<void>;
  /** The same as `stop`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
}

export interface Organization {
  /** Such as `Org1`. */
  readonly name: string;
  /** Such as `Org1MSP`. */
  readonly mspId: string;
  readonly peers: Each<Endpoint>;
  /** The first of `users`. */
  readonly user: Identity;
  readonly users: Each<Identity>;
  readonly admin: Identity;
  /** The path of its connection profile, in JSON. */
  readonly connectionProfile: string;
  /** With the network's `ca` option. */
  readonly ca?: OrganizationCa;
}

/** How to reach an organisation's CA server, in the form that the CA's functions take. */
export interface OrganizationCa {
  readonly url: string;
  readonly caName: string;
  readonly tls?: { readonly roots: readonly Buffer[] } | undefined;
  /** It may register and revoke anyone, and is enrolled in `mspDir`. */
  readonly registrar: { readonly name: string; readonly secret: string; readonly mspDir: string };
}

export interface NetworkEnrollment {
  readonly name: string;
  readonly secret: string;
  /** A name or an MSP ID. By default the first channel's first organisation. */
  readonly organization?: string | undefined;
}

export interface Identity extends Signer {
  /** The common name in the certificate. */
  readonly name: string;
  readonly mspId: string;
  /** PEM. */
  readonly certificate: string;
  /** PEM, of a P-256 key in PKCS #8. */
  readonly privateKey: string;
}

export interface IdentityOptions {
  /** The certificate's common name. By default one that no other identity has. */
  readonly name?: string | undefined;
  /** A name or an MSP ID. By default the first channel's first organisation. */
  readonly organization?: string | undefined;
  /** What policies such as `'Org1MSP.admin'` take it for. `client` by default. */
  readonly role?: 'client' | 'admin' | undefined;
  /** What `ctx.clientIdentity.getAttributeValue` finds, besides those that Fabric CA always adds. */
  readonly attributes?: Readonly<Record<string, string>> | undefined;
}

/** A class that extends `Contract` of `fabric-contract-api`. */
export type ContractClass = new () => { getName(): string };

/** Chaincode written straight on `fabric-shim`. */
export interface ShimChaincode {
  Init(stub: never): Promise<unknown>;
  Invoke(stub: never): Promise<unknown>;
}

/**
 * The folder of a JavaScript, TypeScript, Go or Java project, which is built and run apart; or code
 * to run in this process. Of several classes, the first is the default contract.
 */
export type ChaincodeSource =
  string | URL | ContractClass | readonly ContractClass[] | ShimChaincode;

export interface DeployOptions extends ChaincodeTerms {
  /** By default the name of the class, or the one that `ledgerd dev` gives the folder. */
  readonly name?: string | undefined;
}

export interface Deployed {
  /** For the SDK's `getContract`. */
  readonly name: string;
  /** The first channel that it is on, for the SDK's `getNetwork`. */
  readonly channel: string;
}

export interface GatewayOptions {
  readonly client: Client;
  readonly identity: { readonly mspId: string; readonly credentials: Uint8Array };
  /** Signs a SHA-256 digest, which is what the SDK gives it by default. */
  readonly signer: (digest: Uint8Array) => Promise<Uint8Array>;
}
