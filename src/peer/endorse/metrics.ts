import type { Counter, Family, Histogram, Metrics } from '../../runtime/metrics.js';
import type { OpenedProposal } from '../../wire/proposal.js';

/** Clients choose the chaincode's name, and every series lives for ever, so names are rationed. */
const MAX_CHAINCODE_LABELS = 1000;
const MAX_LABEL_CHARACTERS = 128;
const OTHER_CHAINCODES = '(other)';

type Target = 'channel' | 'chaincode';

export class EndorserMetrics {
  readonly received: Counter;
  readonly successful: Counter;
  readonly invalid: Counter;
  readonly denied: Family<Target, Counter>;
  readonly duplicates: Family<Target, Counter>;
  readonly simulationFailures: Family<Target, Counter>;
  readonly endorsementFailures: Family<Target | 'chaincodeerror', Counter>;
  private readonly duration: Family<Target | 'success', Histogram>;
  private readonly labelled = new Set<string>();

  constructor(private readonly metrics: Metrics) {
    const counter = <Label extends string>(
      name: string,
      help: string,
      ...labels: Label[]
    ): Family<Label, Counter> => metrics.counter({ name: `endorser_${name}`, help, labels });
    const total = (name: string, help: string): Counter => counter<never>(name, help).with({});
    const target = ['channel', 'chaincode'] as const;

    this.received = total('proposals_received', 'Proposals received.');
    this.successful = total('successful_proposals', 'Proposals that succeeded.');
    this.invalid = total(
      'proposal_validation_failures',
      'Proposals with a bad header, creator or signature.',
    );
    this.denied = counter('proposal_acl_failures', 'Proposals that an ACL refused.', ...target);
    this.duplicates = counter(
      'duplicate_transaction_failures',
      'Proposals with the ID of a committed transaction.',
      ...target,
    );
    this.simulationFailures = counter(
      'proposal_simulation_failures',
      'Simulations that gave no response.',
      ...target,
    );
    this.endorsementFailures = counter(
      'endorsement_failures',
      'Simulated proposals that were not endorsed.',
      ...target,
      'chaincodeerror',
    );
    this.duration = metrics.histogram({
      name: 'endorser_proposal_duration',
      help: 'Seconds taken to answer a proposal.',
      labels: [...target, 'success'],
    });
  }

  /** The labels of a proposal to a channel that this peer has joined, or to none. */
  targetOf({ channelHeader, chaincodeName }: OpenedProposal): Record<Target, string> {
    const { labelled } = this;
    if (labelled.size < MAX_CHAINCODE_LABELS && chaincodeName.length <= MAX_LABEL_CHARACTERS) {
      labelled.add(chaincodeName);
    }
    const chaincode = labelled.has(chaincodeName) ? chaincodeName : OTHER_CHAINCODES;
    return { channel: channelHeader.channelId, chaincode };
  }

  answered(proposal: OpenedProposal, success: boolean, elapsedMs: number): void {
    if (!this.metrics.enabled) return;
    if (success) this.successful.add();
    const labels = { ...this.targetOf(proposal), success: String(success) };
    this.duration.with(labels).observe(elapsedMs / 1000);
  }
}
