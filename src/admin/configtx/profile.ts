// A profile of configtx.yaml as plain data, with its files already read.
import type { Init } from '../../wire/codec.js';
import type { Consenter } from '../../wire/pb/config.js';
import type * as raft from '../../wire/pb/etcdraft.js';
import type { MSPConfig } from '../../wire/pb/msp.js';
import type { BatchSize } from '../../wire/pb/orderer.js';
import type * as bft from '../../wire/pb/smartbft.js';

export interface PolicySpec {
  /** `Signature` or `ImplicitMeta`. */
  readonly type: string;
  /** Such as `OR('Org1MSP.admin')` or `MAJORITY Admins`. */
  readonly rule: string;
}

/** By name. Every group needs `Readers`, `Writers` and `Admins`. */
export type PolicySpecs = Readonly<Record<string, PolicySpec>>;

export interface OrganizationProfile {
  readonly name: string;
  /** As `readFolderAs` returns it. A foreign organisation has none: it is only named. */
  readonly msp: MSPConfig | undefined;
  readonly policies: PolicySpecs;
  /** Used in the application section only. */
  readonly anchorPeers?: readonly { readonly host: string; readonly port: number }[];
  /** Used in the orderer section only. Each is `host:port`. */
  readonly ordererEndpoints?: readonly string[];
}

export type ConsensusProfile =
  | { readonly type: 'solo' }
  | { readonly type: 'kafka'; readonly brokers: readonly string[] }
  | {
      readonly type: 'etcdraft';
      readonly consenters: readonly Init<raft.Consenter>[];
      /** Each option that is left out gets its default. */
      readonly options?: Init<raft.Options>;
    }
  | {
      readonly type: 'BFT';
      readonly consenters: readonly Init<Consenter>[];
      /** As in Fabric, the defaults apply only if there are no options at all. */
      readonly options?: Init<bft.Options>;
    };

export interface OrdererProfile {
  /** Solo by default. */
  readonly consensus?: ConsensusProfile;
  /** Global addresses, for channels whose organisations have no endpoints. */
  readonly addresses?: readonly string[];
  readonly batchTimeoutMs?: number;
  readonly batchSize?: Init<BatchSize>;
  readonly maxChannels?: bigint;
  readonly organizations: readonly OrganizationProfile[];
  readonly capabilities?: readonly string[];
  /** Also needs `BlockValidation`. */
  readonly policies: PolicySpecs;
}

export interface ApplicationProfile {
  readonly organizations: readonly OrganizationProfile[];
  readonly capabilities?: readonly string[];
  readonly policies: PolicySpecs;
  /** Policy paths by resource. */
  readonly acls?: Readonly<Record<string, string>>;
}

/** With no orderer section, it describes a channel that a system channel is to create. */
export interface ChannelProfile {
  readonly capabilities?: readonly string[];
  readonly policies: PolicySpecs;
  readonly orderer?: OrdererProfile;
  readonly application?: ApplicationProfile;
  readonly consortium?: string;
  /** The organisations of each consortium. They make the channel a system channel. */
  readonly consortiums?: Readonly<Record<string, readonly OrganizationProfile[]>>;
}

/** Enough for a genesis block. */
export interface Profile extends ChannelProfile {
  readonly orderer: OrdererProfile;
}
