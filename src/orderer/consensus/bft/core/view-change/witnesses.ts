// The latest that each other consenter has said towards a view change. One record a consenter,
// whatever it sends.
import type { Commit, SignedViewData, ViewChange } from '../../../../../wire/pb/bft.js';
import type { Report } from './report.js';

/** A proposal that a view change has chosen. */
export interface Subject {
  readonly view: bigint;
  readonly seq: bigint;
  readonly digest: string;
}

interface Witness {
  /** The highest view that it has asked for, which stands for every lower one too. */
  asked: bigint;
  /** Undefined until it asks for a view. Fabric's nodes do not confirm; they sign at once. */
  confirms?: boolean;
  confirmed?: Subject & { readonly locked: boolean };
  committed?: Pick<Commit, 'seq' | 'digest'>;
  report?: Report;
  newView?: readonly SignedViewData[];
}

export class Witnesses {
  private readonly byId = new Map<bigint, Witness>();

  of(id: bigint): Witness {
    const witness = this.byId.get(id) ?? { asked: 0n };
    this.byId.set(id, witness);
    return witness;
  }

  hear(from: bigint, { nextView: view, confirmation }: ViewChange): void {
    const witness = this.of(from);
    if (view > witness.asked) witness.asked = view;
    witness.confirms = confirmation !== undefined;
    if (!confirmation?.digest) return;
    const known = witness.confirmed;
    if (known && (known.view > view || (known.view === view && known.locked))) return;
    const { seq, digest, locked } = confirmation;
    witness.confirmed = { view, seq, digest, locked };
  }

  /** The highest view that so many have asked for, or zero. */
  askedBy(count: number): bigint {
    const views = Array.from(this.byId.values(), ({ asked }) => asked);
    return views.sort((a, b) => Number(b - a))[count - 1] ?? 0n;
  }

  /** How many have accepted the subject, or have gone on to lock it. */
  backing(subject: Subject, stage: 'accepted' | 'locked'): number {
    const names = (it: Witness['committed']): boolean =>
      it?.seq === subject.seq && it.digest === subject.digest;
    return [...this.byId.values()].filter(({ confirms, confirmed, committed }) => {
      if (confirms === false) return names(committed);
      if (confirmed?.view !== subject.view || !names(confirmed)) return false;
      return stage === 'accepted' || confirmed.locked;
    }).length;
  }

  reportsFor(view: bigint): Report[] {
    return [...this.byId.values()].flatMap(({ report }) => (report?.view === view ? report : []));
  }

  /** Lets go of the blocks that reports hold. */
  release(): void {
    for (const witness of this.byId.values()) {
      witness.report = witness.newView = witness.committed = undefined;
    }
  }

  keepOnly(nodes: readonly bigint[]): void {
    for (const id of this.byId.keys()) if (!nodes.includes(id)) this.byId.delete(id);
  }
}
