// Safety rules that `--break` takes out of the source as it is loaded, to test the checks.
const RAFT = 'src/orderer/consensus/raft';
const BFT = 'src/orderer/consensus/bft';

const RAFT_RULES = {
  // A node votes once in a term.
  'vote-once': {
    file: `${RAFT}/core/election.ts`,
    rule: '(state.vote === NOBODY && state.leader === NOBODY)',
    broken: 'state.leader === NOBODY',
  },
  // And only for a log as complete as its own.
  'vote-for-complete-log': {
    file: `${RAFT}/core/election.ts`,
    rule: 'isFree && isAtLeast(candidateLog(request), state.log.last)',
    broken: 'isFree',
  },
  // A follower appends only after an entry that matches the leader's.
  'match-before-append': {
    file: `${RAFT}/core/follower.ts`,
    rule: 'log.termAt(index) !== logTerm',
    broken: 'log.termAt(index) === undefined',
  },
  // An entry commits when a majority holds it.
  'commit-by-quorum': {
    file: `${RAFT}/core/leader.ts`,
    rule: '[quorum - 1]',
    broken: '[Math.max(quorum - 2, 0)]',
  },
  // And only if it, or one after it, is of the leader's term.
  'commit-in-own-term': {
    file: `${RAFT}/core/leader.ts`,
    rule: ' || log.termAt(held) !== term',
    broken: '',
  },
  // Votes and acknowledgements wait for the sync.
  'sync-before-promise': {
    file: `${RAFT}/replica.ts`,
    rule: 'holdAll || needsSync(message)',
    broken: 'false',
  },
  // A node without its log recovers before it votes.
  'abstain-after-wipe': {
    file: `${RAFT}/core/node.ts`,
    rule: 'if (stored.hardState.recovering)',
    broken: 'if (false)',
  },
  // A new file's name is synced.
  'sync-folder': {
    file: 'src/orderer/consensus/wal/disk.ts',
    rule: 'await disk.syncFolder(dirname(path));',
    broken: '',
  },
};

const BFT_RULES = {
  // A quorum is 3 of 4 or 5 of 7, and not one fewer. Seed 7 catches it.
  quorum: {
    file: 'src/channel/orderer.ts',
    rule: 'Math.ceil((consenters + bftFaults(consenters) + 1) / 2)',
    broken: 'Math.ceil((consenters + bftFaults(consenters) + 1) / 2) - 1',
  },
  // A node signs only what a quorum has prepared. Seed 4 catches it.
  'prepare-before-commit': {
    file: `${BFT}/core/round/voter.ts`,
    rule: 'this.#preparedBy(ballot).length + 1 < state.quorum',
    broken: 'false',
  },
  // A follower checks the requests in a proposal. Seed 33 catches it.
  'verify-proposal': {
    file: `${BFT}/core/round/acceptor.ts`,
    rule: 'if (verdict.valid',
    broken: 'if (true',
  },
  // A commit counts only with a true signature. Seed 1 catches it.
  'verify-commits': {
    file: `${BFT}/core/round/tally.ts`,
    rule: 'genuine[index] === true',
    broken: 'true',
  },
  // Each signer of a reported decision counts once. Seed 1 catches it.
  'distinct-signers': {
    file: `${BFT}/core/view-change/examiner.ts`,
    rule: 'unseen.delete(signer)',
    broken: 'unseen.has(signer)',
  },
  // A report names the proposal in flight. Seed 15 catches it.
  'report-in-flight': {
    file: `${BFT}/core/view-change/report.ts`,
    rule: 'inFlightProposal: inFlight?.proposal',
    broken: 'inFlightProposal: undefined',
  },
  // And counts only with a true signature. Seed 181 catches it.
  'verify-reports': {
    file: `${BFT}/core/view-change/examiner.ts`,
    rule: 'authentic[index] === true',
    broken: 'true',
  },
  // A quorum confirms a view change's choice before a node signs it. Seed 720 catches it.
  'confirm-before-signing': {
    file: `${BFT}/core/view-change/confirmation.ts`,
    rule: 'this.witnesses.backing(this.subject, stage) + 1 >= this.host.quorum',
    broken: 'true',
  },
  // Votes and reports wait for the log's sync. Seed 251 catches it.
  'sync-before-promise': {
    file: `${BFT}/replica.ts`,
    rule: 'if (!awaited) this.#send(message);',
    broken: 'if (true) this.#send(message);',
  },
  // A request that is not ordered in time brings a complaint. Seed 4 catches it.
  'complain-of-censorship': {
    file: `${BFT}/core/node.ts`,
    rule: 'if (!complain) return;',
    broken: 'return;',
  },
};

export const SABOTAGE = { raft: RAFT_RULES, bft: BFT_RULES };
