// The console's HTTP interface. It imports nothing, so that the page can share it.
//
// Every call carries `Authorization: Bearer TOKEN`. The token comes in the link that the console
// prints, as `/?token=TOKEN`. A failure has a status of 400 or more, and an `ApiError` as its body.
// Times are ISO 8601, hashes are hexadecimal, and 64-bit numbers that a client chose are decimal
// strings. Any string may be an attacker's: show it only as text.

export const TOKEN_PARAMETER = 'token';
export const MAX_SEARCH_BYTES = 1024;

const part = encodeURIComponent;
const of = (channel: string): string => `/api/channels/${part(channel)}`;
const below = (before?: number): string => (before === undefined ? '' : `before=${before}`);

export const routes = {
  /** GET: `Overview`. */
  overview: (): string => '/api/overview',
  /** GET: `BlockPage`, of the newest blocks or of those below `before`. */
  blocks: (channel: string, before?: number): string => `${of(channel)}/blocks?${below(before)}`,
  /** GET: `BlockDetail`. */
  block: (channel: string, block: number): string => `${of(channel)}/blocks/${block}`,
  /** GET: `TransactionDetail`. A place tells duplicates apart, and finds what has no ID. */
  transactionAt: (channel: string, block: number, index: number): string =>
    `${of(channel)}/blocks/${block}/transactions/${index}`,
  /** GET: `TransactionDetail`, of the first transaction with this ID. */
  transaction: (channel: string, id: string): string => `${of(channel)}/transactions/${part(id)}`,
  /** GET: `SearchResult`, for a block's number or hash, a transaction's ID, or part of a key. */
  search: (channel: string, text: string, before?: number): string =>
    `${of(channel)}/search?q=${part(text)}&${below(before)}`,
  /** GET: `ChaincodeDefinition[]`. */
  chaincodes: (channel: string): string => `${of(channel)}/chaincodes`,
  /** GET: `ChannelDetail`. */
  config: (channel: string): string => `${of(channel)}/config`,
  /** GET: `Throughput`, over the last `seconds`: from 60 to 86,400. */
  throughput: (channel: string, seconds = 300): string =>
    `${of(channel)}/throughput?seconds=${seconds}`,
  /**
   * GET: server-sent `LiveEvents`, for blocks from number `from` on. `EventSource` cannot set a
   * header, so this route alone takes the token in its query. It resumes after `Last-Event-ID`.
   */
  events: (channel: string, from: number, token: string): string =>
    `${of(channel)}/events?from=${from}&${TOKEN_PARAMETER}=${part(token)}`,
  /** POST an `InvokeRequest` as `application/json`: `InvokeResult`. Only on a dev network. */
  invoke: (channel: string): string => `${of(channel)}/invoke`,
};

/** 401: no token, or a stale one. 403: an ACL refuses. 404. 422: chaincode refuses. 502: no peer. */
export interface ApiError {
  readonly error: string;
}

export interface Overview {
  readonly version: string;
  /** The address of the peer that is read. */
  readonly peer: string;
  readonly identity: Party;
  readonly channels: readonly ChannelSummary[];
  /** The MSP IDs that may invoke. Empty unless this is a dev network. */
  readonly invokers: readonly string[];
}

export interface ChannelSummary {
  readonly name: string;
  /** Absent if the channel cannot be read, and then `problem` says why. */
  readonly height?: number;
  readonly problem?: string;
}

/** Bytes from the ledger, cut to a limit. */
export interface Bytes {
  /** `text` for valid UTF-8, which may still hold control characters. */
  readonly encoding: 'text' | 'hex';
  readonly data: string;
  /** Of the whole, in bytes. */
  readonly size: number;
  readonly truncated: boolean;
}

/** The first of a list that may be long. */
export interface Some<T> {
  readonly items: readonly T[];
  readonly total: number;
}

/** Who a signature claims to be from. */
export interface Party {
  readonly mspId: string;
  /** The certificate's common name. Empty if there is no certificate that can be read. */
  readonly name: string;
  readonly certificate?: CertificateFacts;
}

export interface CertificateFacts {
  readonly name: string;
  readonly subject: string;
  readonly issuer: string;
  readonly units: readonly string[];
  readonly notBefore: string;
  readonly notAfter: string;
  /** SHA-256. */
  readonly fingerprint: string;
}

export interface BlockSummary {
  readonly number: number;
  readonly hash: string;
  /** A block has no time of its own. This is the latest that its transactions claim. */
  readonly time?: string;
  /** Of its transactions, in bytes. */
  readonly size: number;
  readonly isConfig: boolean;
  readonly invalid: number;
  /** The first few; `total` counts them all. */
  readonly transactions: Some<TransactionSummary>;
}

export interface BlockPage {
  readonly height: number;
  /** Newest first. */
  readonly blocks: readonly BlockSummary[];
  /** The `before` of the next page, if there is one. */
  readonly next?: number;
}

/** Its `transactions` go up to a far higher limit than a summary's. */
export interface BlockDetail extends BlockSummary {
  readonly previousHash: string;
  readonly dataHash: string;
  readonly signers: readonly Party[];
}

export interface TransactionSummary {
  readonly block: number;
  readonly index: number;
  /** May be empty. */
  readonly id: string;
  /** Such as `ENDORSER_TRANSACTION` or `CONFIG`; `MALFORMED` if it has no header. */
  readonly type: string;
  /** Such as `VALID` or `MVCC_READ_CONFLICT`. */
  readonly code: string;
  readonly time?: string;
  /** The creator's MSP ID. */
  readonly mspId: string;
  readonly chaincode?: string;
  readonly function?: string;
}

export interface TransactionDetail extends TransactionSummary {
  readonly size: number;
  readonly creator?: Party;
  /** Those after the function's name. */
  readonly args: Some<Bytes>;
  readonly response?: {
    readonly status: number;
    readonly message: string;
    readonly payload: Bytes;
  };
  readonly endorsers: Some<Party>;
  readonly event?: { readonly name: string; readonly payload: Bytes };
  readonly namespaces: Some<NamespaceAccess>;
  /** Why it is invalid, as lines of plain text in which indentation matters. */
  readonly explanation?: string;
  /** The transactions that the explanation names, such as the one that won a conflict. */
  readonly related: readonly string[];
  /** What could not be decoded. */
  readonly problem?: string;
}

export interface Version {
  readonly block: string;
  readonly index: string;
}

/** A composite key has U+0000 before and after each of its parts. */
export interface NamespaceAccess {
  readonly namespace: string;
  /** No `version`: the key did not exist. */
  readonly reads: Some<{ readonly key: Bytes; readonly version?: Version }>;
  /** No `value`: a deletion. */
  readonly writes: Some<{ readonly key: Bytes; readonly value?: Bytes }>;
  readonly ranges: Some<{
    readonly start: Bytes;
    readonly end: Bytes;
    readonly exhausted: boolean;
  }>;
  /** Key-level endorsement policies that were set. No `policy`: removed. */
  readonly policies: Some<{ readonly key: Bytes; readonly policy?: string }>;
  readonly collections: Some<CollectionAccess>;
}

/** A block holds only hashes of private data. */
export interface CollectionAccess {
  readonly name: string;
  readonly reads: Some<{ readonly keyHash: string; readonly version?: Version }>;
  /** No `valueHash`: a deletion. */
  readonly writes: Some<{ readonly keyHash: string; readonly valueHash?: string }>;
}

export interface SearchResult {
  readonly block?: BlockSummary;
  readonly transaction?: TransactionSummary;
  /** Newest first. */
  readonly keys: readonly KeyMatch[];
  /** Keys were sought in these blocks, both included. Absent if in none. */
  readonly searched?: { readonly from: number; readonly to: number };
  /** More keys matched in those blocks than are listed. */
  readonly truncated: boolean;
  /** The `before` that goes on into older blocks, if there are any. */
  readonly next?: number;
}

export interface KeyMatch {
  readonly transaction: TransactionSummary;
  readonly namespace: string;
  /** Set when the text's hash is that of a private key. */
  readonly collection?: string;
  readonly key: Bytes;
  /** A key that was both read and written is listed once, as written. */
  readonly access: 'read' | 'write' | 'delete';
  readonly value?: Bytes;
}

export interface ChaincodeDefinition {
  readonly name: string;
  readonly version: string;
  /** Absent under the 1.x lifecycle. */
  readonly sequence?: string;
  /** In the policy language, or the path of one of the channel's policies. */
  readonly policy: string;
  readonly initRequired: boolean;
  /** Empty if the identity may not ask. */
  readonly approvals: readonly { readonly mspId: string; readonly approved: boolean }[];
  readonly collections: readonly CollectionDefinition[];
}

export interface CollectionDefinition {
  readonly name: string;
  readonly members: string;
  readonly endorsementPolicy?: string;
  readonly requiredPeers: number;
  readonly maximumPeers: number;
  /** `0` is for ever. */
  readonly blocksToLive: string;
  readonly memberOnlyRead: boolean;
  readonly memberOnlyWrite: boolean;
}

export interface ChannelDetail {
  readonly name: string;
  readonly sequence: string;
  /** Absent while a peer that joined from a snapshot holds no block. */
  readonly configBlock?: number;
  readonly capabilities: readonly { readonly level: string; readonly names: readonly string[] }[];
  readonly ordering?: {
    readonly consensus: string;
    readonly consenters: readonly string[];
    readonly batchTimeout: string;
    readonly maxMessageCount: number;
    readonly preferredMaxBytes: number;
    readonly absoluteMaxBytes: number;
  };
  readonly organizations: readonly Organization[];
  readonly policies: readonly { readonly path: string; readonly rule: string }[];
  /** Only those that the configuration sets. */
  readonly acls: readonly { readonly resource: string; readonly policy: string }[];
  /** The soonest to expire comes first. */
  readonly certificates: readonly HeldCertificate[];
  readonly warnings: readonly string[];
}

export interface Organization {
  readonly name: string;
  readonly mspId: string;
  readonly role: 'application' | 'orderer';
  /** Its anchor peers, or its orderers. */
  readonly endpoints: readonly string[];
}

export interface HeldCertificate extends CertificateFacts {
  /** Such as `a TLS CA of Org1MSP`. */
  readonly role: string;
}

export interface Throughput {
  readonly bucketSeconds: number;
  /** Oldest first, without gaps, ending with the present one. By the transactions' own times. */
  readonly buckets: readonly {
    readonly time: string;
    readonly valid: number;
    readonly invalid: number;
  }[];
  /** Set if a limit stopped the count short: buckets before this time lack transactions. */
  readonly completeFrom?: string;
}

/** By the event's name; its data is this, as JSON. The stream ends after a `problem`. */
export interface LiveEvents {
  readonly block: BlockSummary;
  readonly problem: ApiError;
}

export interface InvokeRequest {
  /** `evaluate` asks one peer, and changes nothing. */
  readonly mode: 'submit' | 'evaluate';
  readonly chaincode: string;
  readonly function: string;
  readonly args: readonly string[];
  readonly transient?: Readonly<Record<string, string>>;
  /** One of the overview's `invokers`. By default the first that is on the channel. */
  readonly mspId?: string;
}

export interface InvokeResult {
  readonly result: Bytes;
  /** Of a submitted transaction, valid or not. */
  readonly commit?: { readonly id: string; readonly block: number; readonly code: string };
}
