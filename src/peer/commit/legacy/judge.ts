// The third stage on a channel whose application capability is below V2_0.
import type { ApplicationCapabilities } from '../../../channel/capabilities.js';
import type { ChannelConfig } from '../../../channel/config.js';
import type { CommittedState } from '../../../ledger/state/reader.js';
import { TxValidationCode as Code } from '../../../wire/pb/peer.js';
import { LEGACY_NAMESPACE } from '../../lifecycle/legacy.js';
import type { EndorsedAction } from '../authenticate.js';
import { changedKeys, EndorsementJudge } from '../endorsement.js';
import {
  type BlockJudge,
  foreignEvent,
  judgeActions,
  markRepeatedIds,
  repeatedNamespace,
} from '../judge.js';
import type { Action } from '../open.js';
import { requireDefaultPlugin } from '../rulebook.js';
import { Invalid } from '../verdict.js';
import { judgeDeployment } from './deployment.js';
import { firstEndorsements } from './endorsers.js';
import { namespacesToJudge } from './namespaces.js';
import { LegacyRulebook } from './rulebook.js';
import { Upgrades } from './upgrades.js';

export function legacyBlockJudge(state: CommittedState, config: ChannelConfig): BlockJudge {
  const { capabilities } = config.requirePeerSupport();
  const rulebook = new LegacyRulebook(state, config);
  return async (transactions, inLedger) => {
    const actions = new ActionJudge(state, rulebook, capabilities);
    const verdicts = await judgeActions(transactions, inLedger, (action, content, position) =>
      actions.judge(action, content, position),
    );
    if (capabilities.v11Validation) markRepeatedIds(transactions, verdicts);
    actions.upgrades.markConflicts(verdicts);
    return verdicts.map(withCodeOfItsTime);
  };
}

/** `INVALID_CHAINCODE` came with V2_0. */
function withCodeOfItsTime(verdict: Invalid | undefined): Invalid | undefined {
  return verdict?.code === Code.INVALID_CHAINCODE
    ? new Invalid(Code.INVALID_OTHER_REASON, verdict.reason)
    : verdict;
}

/** Judges the actions of one block, in order. */
class ActionJudge {
  readonly upgrades = new Upgrades();
  private readonly endorsements: EndorsementJudge;

  constructor(
    private readonly state: CommittedState,
    private readonly rulebook: LegacyRulebook,
    private readonly capabilities: ApplicationCapabilities,
  ) {
    this.endorsements = new EndorsementJudge(state, rulebook);
  }

  async judge(
    action: Action,
    content: EndorsedAction,
    position: number,
  ): Promise<Invalid | undefined> {
    const { state, capabilities } = this;
    const namespaces =
      (capabilities.v12Validation ? foreignEvent(action) : undefined) ??
      repeatedNamespace(action) ??
      namespacesToJudge(action, capabilities);
    if (namespaces instanceof Invalid) return namespaces;
    // Before the policies, which give the same code: a refused call must leave no key unsettled.
    const deployment =
      action.chaincode.name === LEGACY_NAMESPACE
        ? await judgeDeployment(action, content, state, capabilities)
        : undefined;
    if (deployment instanceof Invalid) return deployment;
    for (const namespace of namespaces) {
      const verdict = await this.judgeNamespace(namespace, action, content);
      if (verdict) return verdict;
    }
    this.upgrades.note(position, action.chaincode.name, deployment);
    return undefined;
  }

  private async judgeNamespace(
    namespace: string,
    { chaincode, rwset }: Action,
    content: EndorsedAction,
  ): Promise<Invalid | undefined> {
    const rule = await this.rulebook.ruleOf(namespace);
    if ('refusal' in rule) return new Invalid(Code.INVALID_OTHER_REASON, rule.refusal);
    const { version = chaincode.version, plugin } = rule;
    if (namespace === chaincode.name && version !== chaincode.version) {
      return new Invalid(
        Code.EXPIRED_CHAINCODE,
        `it was endorsed by version ${chaincode.version} of chaincode ${namespace}, ` +
          `but the channel has version ${version}`,
      );
    }
    requireDefaultPlugin(namespace, plugin);
    if (this.capabilities.keyLevelEndorsement) {
      const keys = rwset.filter((set) => set.namespace === namespace).flatMap(changedKeys);
      return this.endorsements.judgeNamespace(namespace, keys, content.endorsers);
    }
    const endorsers = firstEndorsements(content);
    if (endorsers instanceof Invalid) return endorsers;
    return this.endorsements.judgeNamespace(namespace, [], endorsers);
  }
}
