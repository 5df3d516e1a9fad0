// The view change's window on the rest of the core.
import { leaderOf } from './membership.js';
import { metadataOf } from './proposal.js';
import type { ViewChangeHost } from './seams.js';
import type { State } from './state.js';

type Actions = Pick<ViewChangeHost, 'promise' | 'enter' | 'deliver' | 'commitInFlight' | 'sync'>;

export function hostOf(state: State, actions: Actions): ViewChangeHost {
  return {
    ...actions,
    id: state.id,
    channel: state.app.channel,
    pool: state.pool,
    get now() {
      return state.now;
    },
    get membership() {
      return state.membership;
    },
    get faults() {
      return state.faults;
    },
    get quorum() {
      return state.quorum;
    },
    get last() {
      return state.last;
    },
    get inFlight() {
      return state.inFlight;
    },
    get view() {
      return state.view;
    },
    get promisedView() {
      return state.promisedView;
    },
    get busy() {
      return state.activity !== undefined || state.hasLostDecisions;
    },
    firstLeaderOf: (view) => leaderOf(state.membership, view, 0n, state.last.metadata.blackList),
    send: (to, message) => state.send(to, message),
    broadcast: (message) => state.broadcast(message),
    // Such a node would report nothing in flight, having forgotten what it prepared.
    sign: (message) => (state.hasLostDecisions ? undefined : state.app.sign(message)),
    check: (work, then) => state.ask(() => work(state.app), then),
    adopt(proposal, prepared) {
      const { promisedView: view, sequence: seq, hasLostDecisions } = state;
      if (hasLostDecisions || metadataOf(proposal)?.latestSequence !== seq) return;
      state.accept({ view, seq, proposal, prevCommitSignatures: [] }, prepared);
    },
    note: state.options.note,
  };
}
