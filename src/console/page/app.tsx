import type { VNode } from 'preact';
import { useErrorBoundary } from 'preact/hooks';
import { UNAUTHORIZED } from './client.js';
import { type Live, useLive } from './live.js';
import { Notice, Spinner } from './parts/states.js';
import { Text } from './parts/text.js';
import { parseRoute, type Route, useFragment, type View } from './route.js';
import { type Session, SessionContext } from './session.js';
import { Shell } from './shell.js';
import { Activity } from './views/activity.js';
import { Block } from './views/block.js';
import { Chaincodes } from './views/chaincodes.js';
import { Channel } from './views/channel.js';
import { Invoke } from './views/invoke.js';
import { Search } from './views/search.js';
import { Transaction } from './views/transaction.js';

export function App(): VNode {
  const fragment = useFragment();
  const route = parseRoute(fragment);
  const live = useLive(route.channel);
  const session = sessionOf(route, live);
  return (
    <SessionContext.Provider value={session}>
      <Shell fragment={fragment} view={route.view} live={live} session={session}>
        {session ? <Guarded key={fragment} view={route.view} /> : <Obstacle {...{ route, live }} />}
      </Shell>
    </SessionContext.Provider>
  );
}

function sessionOf(route: Route, live: Live): Session | undefined {
  const { overview, openings, recoveries, failure } = live;
  const found = overview?.channels.find(({ name }) => name === (route.channel ?? name));
  if (!overview || found?.height === undefined || failure?.status === UNAUTHORIZED) return;
  const blocks = live.channel === found.name ? live.blocks : [];
  const height = Math.max(found.height, (blocks[0]?.number ?? 0) + 1);
  return { overview, channel: found.name, height, blocks, openings, recoveries };
}

/** A view that cannot be drawn leaves the rest of the page working. */
function Guarded({ view }: { view: View }): VNode {
  const fault: unknown = useErrorBoundary()[0];
  if (!fault) return <Content view={view} />;
  return (
    <Notice title="This view cannot be shown" isPage>
      <Text>{fault instanceof Error ? fault.message : 'The cause is unknown.'}</Text>
    </Notice>
  );
}

function Content({ view }: { view: View }): VNode {
  switch (view.name) {
    case 'activity':
      return <Activity before={view.before} />;
    case 'block':
      return <Block block={view.block} />;
    case 'transaction':
      return <Transaction which={view.which} />;
    case 'search':
      return <Search text={view.text} before={view.before} />;
    case 'chaincodes':
      return <Chaincodes />;
    case 'channel':
      return <Channel />;
    case 'invoke':
      return <Invoke chaincode={view.chaincode} like={view.like} />;
    case 'unknown':
      return (
        <Notice title="There is no such page" isPage>
          The link may be mistyped. <a href="#/">Go to the newest blocks</a>.
        </Notice>
      );
  }
}

/** Why there is no channel to show. */
function Obstacle({ route, live }: { route: Route; live: Live }): VNode {
  const { overview, failure } = live;
  if (failure?.status === UNAUTHORIZED) {
    return (
      <Notice title="Open the link that ledgerd printed" isPage>
        The console reads the ledger with your identity, so it answers only a browser that has been
        given its token. The link in your terminal holds it.
      </Notice>
    );
  }
  if (!overview) {
    if (!failure) return <Spinner />;
    return (
      <Notice title="Waiting for the network" isPage>
        <Text>{failure.message}</Text>
      </Notice>
    );
  }
  const found = overview.channels.find(({ name }) => name === (route.channel ?? name));
  if (found) {
    return (
      <Notice title="This channel cannot be read" isPage>
        <Text>{found.problem ?? ''}</Text>
      </Notice>
    );
  }
  if (route.channel === undefined) {
    return (
      <Notice title="This peer has joined no channel" isPage>
        Run <code>peer channel join</code>, and the channel will appear here.
      </Notice>
    );
  }
  return (
    <Notice title="There is no such channel" isPage>
      The peer has not joined <Text>{route.channel}</Text>. <a href="#/">Go to its first channel</a>
      .
    </Notice>
  );
}
