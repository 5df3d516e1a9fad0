// Safety rules that `--break` takes out of the source as it is loaded, to test the checks.
const RAFT = 'src/orderer/consensus/raft';

export const SABOTAGE = {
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
