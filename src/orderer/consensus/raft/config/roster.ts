import { ConfigError } from '../../../../channel/errors.js';
import { BlockMetadata, type Consenter } from '../../../../wire/pb/etcdraft.js';

/** How one list of consenters differs from the one before. */
export interface Difference {
  /** With both, the consenter's certificate is rotated and it keeps its ID. */
  readonly added: Consenter | undefined;
  readonly removed: Consenter | undefined;
}

/** Consenters are told apart by the bytes of their client certificates. Throws `ConfigError`. */
export function differenceOf(
  before: readonly Consenter[],
  after: readonly Consenter[],
): Difference {
  const added = after.filter((consenter) => !before.some(sameAs(consenter)));
  const removed = before.filter((consenter) => !after.some(sameAs(consenter)));
  if (added.length <= 1 && removed.length <= 1) return { added: added[0], removed: removed[0] };
  throw new ConfigError(
    'update of more than one consenter at a time is not supported, requested changes: ' +
      `add ${added.length} node(s), remove ${removed.length} node(s)`,
  );
}

/** A channel's consenters under their Raft IDs, which every block records. An ID is never reused. */
export class Roster {
  private constructor(
    /** In the order of the configuration. */
    readonly members: ReadonlyMap<bigint, Consenter>,
    private readonly nextId: bigint,
  ) {}

  /** Before Raft's first block there is no metadata, and the consenters are numbered from 1. */
  static read(consenters: readonly Consenter[], consenterMetadata: Buffer): Roster {
    if (consenterMetadata.length === 0) {
      const numbered = consenters.map((consenter, at) => [BigInt(at + 1), consenter] as const);
      return new Roster(new Map(numbered), BigInt(consenters.length + 1));
    }
    const { consenterIds, nextConsenterId } = BlockMetadata.decode(consenterMetadata);
    const members = new Map<bigint, Consenter>();
    for (const [at, consenter] of consenters.entries()) {
      const id = consenterIds[at];
      if (id === undefined)
        throw new ConfigError(`the last block gives consenter ${at} no Raft ID`);
      members.set(id, consenter);
    }
    return new Roster(members, nextConsenterId);
  }

  get ids(): bigint[] {
    return [...this.members.keys()];
  }

  idOf(matches: (consenter: Consenter) => boolean): bigint | undefined {
    return [...this.members].find(([, consenter]) => matches(consenter))?.[0];
  }

  /** The ID of the consenter that `consenters` removes or rotates. Throws `ConfigError`. */
  displacedBy(consenters: readonly Consenter[]): bigint | undefined {
    const { removed } = differenceOf([...this.members.values()], consenters);
    return removed && this.idOf(sameAs(removed));
  }

  /** Throws `ConfigError` if more than one consenter changes. */
  changedTo(consenters: readonly Consenter[]): Roster {
    const newcomerId = this.displacedBy(consenters) ?? this.nextId;
    const members = new Map(consenters.map((it) => [this.idOf(sameAs(it)) ?? newcomerId, it]));
    return new Roster(members, members.has(this.nextId) ? this.nextId + 1n : this.nextId);
  }

  /** The consenter metadata of the block that the log holds at `raftIndex`. */
  metadataAt(raftIndex: bigint): Buffer {
    return BlockMetadata.encode({
      consenterIds: this.ids,
      nextConsenterId: this.nextId,
      raftIndex,
    });
  }

  /** Throws `ConfigError` if the change would leave too few of the `active` nodes for a quorum. */
  checkQuorumSurvives(consenters: readonly Consenter[], active: readonly bigint[]): void {
    const { added, removed } = differenceOf([...this.members.values()], consenters);
    // One or two consenters tolerate no fault, so growing to two, or rotating, must pause them.
    if (added ? consenters.length <= 2 : !removed) return;
    const displaced = this.displacedBy(consenters);
    if (active.filter((id) => id !== displaced).length > consenters.length / 2) return;
    throw new ConfigError(
      `${active.length} out of ${this.members.size} nodes are alive, ` +
        'configuration will result in quorum loss',
    );
  }
}

function sameAs({ clientTlsCert }: Consenter): (other: Consenter) => boolean {
  return (other) => other.clientTlsCert.equals(clientTlsCert);
}
