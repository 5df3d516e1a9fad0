// Safety rules that `--break` takes out of the source as it is loaded, to test the checks.
const RAFT = 'src/orderer/consensus/raft';
const BFT = 'src/orderer/consensus/bft';

const RAFT_RULES = {
  'vote-once': {
    file: `${RAFT}/core/election.ts`,
    rule: '(state.vote === NOBODY && state.leader === NOBODY)',
    broken: 'state.leader === NOBODY',
  },
  'vote-for-complete-log': {
    file: `${RAFT}/core/election.ts`,
    rule: 'isFree && isAtLeast(candidateLog(request), state.log.last)',
    broken: 'isFree',
  },
  'match-before-append': {
    file: `${RAFT}/core/follower.ts`,
    rule: 'log.termAt(index) !== logTerm',
    broken: 'log.termAt(index) === undefined',
  },
  'commit-by-quorum': {
    file: `${RAFT}/core/leader.ts`,
    rule: '[quorum - 1]',
    broken: '[Math.max(quorum - 2, 0)]',
  },
  'commit-in-own-term': {
    file: `${RAFT}/core/leader.ts`,
    rule: ' || log.termAt(held) !== term',
    broken: '',
  },
  'sync-before-promise': {
    file: `${RAFT}/replica.ts`,
    rule: 'holdAll || needsSync(message)',
    broken: 'false',
  },
  'abstain-after-wipe': {
    file: `${RAFT}/core/node.ts`,
    rule: 'if (stored.hardState.recovering)',
    broken: 'if (false)',
  },
  'sync-folder': {
    file: 'src/orderer/consensus/wal/disk.ts',
    rule: 'await disk.syncFolder(dirname(path));',
    broken: '',
  },
};

const BFT_RULES = {
  quorum: {
    file: 'src/channel/orderer.ts',
    rule: 'Math.ceil((consenters + bftFaults(consenters) + 1) / 2)',
    broken: 'Math.ceil((consenters + bftFaults(consenters) + 1) / 2) - 1',
  },
  'prepare-before-commit': {
    file: `${BFT}/core/round/voter.ts`,
    rule: 'this.#preparedBy(ballot).length + 1 < state.quorum',
    broken: 'false',
  },
  'verify-proposal': {
    file: `${BFT}/core/round/acceptor.ts`,
    rule: 'if (verdict.valid',
    broken: 'if (true',
  },
  'verify-commits': {
    file: `${BFT}/core/round/tally.ts`,
    rule: 'genuine[index] === true',
    broken: 'true',
  },
  'distinct-signers': {
    file: `${BFT}/core/view-change/examiner.ts`,
    rule: 'unseen.delete(signer)',
    broken: 'unseen.has(signer)',
  },
  'report-in-flight': {
    file: `${BFT}/core/view-change/report.ts`,
    rule: 'inFlightProposal: inFlight?.proposal',
    broken: 'inFlightProposal: undefined',
  },
  'verify-reports': {
    file: `${BFT}/core/view-change/examiner.ts`,
    rule: 'authentic[index] === true',
    broken: 'true',
  },
  'confirm-before-signing': {
    file: `${BFT}/core/view-change/confirmation.ts`,
    rule: 'this.witnesses.backing(this.subject, stage) + 1 >= this.host.quorum',
    broken: 'true',
  },
  'sync-before-promise': {
    file: `${BFT}/replica.ts`,
    rule: 'if (!awaited) this.#send(message);',
    broken: 'if (true) this.#send(message);',
  },
  'complain-of-censorship': {
    file: `${BFT}/core/node.ts`,
    rule: 'if (!complain) return;',
    broken: 'return;',
  },
};

export const SABOTAGE = { raft: RAFT_RULES, bft: BFT_RULES };
