// What surrounds every view: navigation, search, and the state of the connection.
import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Overview } from '../api.js';
import type { Live } from './live.js';
import { Icon, type IconName } from './parts/icon.js';
import { Text } from './parts/text.js';
import { links, type View } from './route.js';
import type { Session } from './session.js';
import { ThemeSwitch } from './theme.js';

interface Destination {
  readonly label: string;
  readonly icon: IconName;
  readonly link: (channel: string) => string;
  readonly views: readonly View['name'][];
}

const DESTINATIONS: readonly Destination[] = [
  {
    label: 'Activity',
    icon: 'activity',
    link: links.activity,
    views: ['activity', 'block', 'transaction'],
  },
  { label: 'Chaincode', icon: 'code', link: links.chaincodes, views: ['chaincodes'] },
  { label: 'Configuration', icon: 'sliders', link: links.channel, views: ['channel'] },
  { label: 'Invoke', icon: 'play', link: links.invoke, views: ['invoke'] },
];

interface Props {
  readonly fragment: string;
  readonly view: View;
  readonly live: Live;
  readonly session?: Session;
  readonly children: ComponentChildren;
}

export function Shell({ fragment, view, live, session, children }: Props): VNode {
  const main = useRef<HTMLElement>(null);
  const firstFragment = useRef<string | undefined>(fragment);
  // As after loading a page, the keyboard and a screen reader start from the new content.
  useLayoutEffect(() => {
    if (fragment === firstFragment.current) return;
    firstFragment.current = undefined;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [fragment]);
  return (
    <div class="shell">
      <header class="side">
        <button type="button" class="skip" onClick={() => main.current?.focus()}>
          Skip to the content
        </button>
        <a class="brand" href="#/">
          <img src="/icon.svg" alt="" width={28} height={28} />
          ledgerd <span>console</span>
        </a>
        {session && <Navigation session={session} view={view} />}
        {live.overview && <Channels overview={live.overview} current={session?.channel} />}
      </header>
      <section class="top" aria-label="Search and connection">
        {session && <SearchBox key={fragment} channel={session.channel} view={view} />}
        {session && <Connection live={live} />}
      </section>
      <main ref={main} tabIndex={-1}>
        {session && live.failure && (
          <p class="banner" role="alert">
            <strong>Disconnected, and trying again.</strong> <Text>{live.failure.message}</Text>
          </p>
        )}
        {children}
      </main>
      <footer class="foot">
        {live.overview && <Whereabouts overview={live.overview} />}
        <ThemeSwitch />
      </footer>
    </div>
  );
}

function Navigation({ session, view }: { session: Session; view: View }): VNode {
  const mayInvoke = session.overview.invokers.length > 0;
  return (
    <nav class="destinations" aria-label="Views">
      {DESTINATIONS.filter(({ views }) => mayInvoke || !views.includes('invoke')).map((it) => (
        <a href={it.link(session.channel)} aria-current={it.views.includes(view.name) && 'page'}>
          <Icon name={it.icon} />
          {it.label}
        </a>
      ))}
    </nav>
  );
}

function Channels({ overview, current }: { overview: Overview; current?: string }): VNode {
  return (
    <nav class="channels" aria-labelledby="channels">
      <p id="channels" class="label">
        Channels
      </p>
      {overview.channels.map(({ name }) => (
        <a key={name} href={links.activity(name)} aria-current={name === current}>
          <Text>{name}</Text>
        </a>
      ))}
    </nav>
  );
}

function SearchBox({ channel, view }: { channel: string; view: View }): VNode {
  const input = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      const isTyping = (event.target as Element).matches('input:not([type=radio]),textarea,select');
      if (event.key !== '/' || isTyping || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      input.current?.focus();
      input.current?.select();
    };
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, []);
  const search = (event: Event): void => {
    event.preventDefault();
    const text = input.current?.value.trim();
    if (text) location.hash = links.search(channel, text);
  };
  return (
    <form class="search" role="search" onSubmit={search}>
      <Icon name="search" />
      <input
        ref={input}
        type="search"
        aria-label="Search by block, transaction or key"
        aria-keyshortcuts="/"
        placeholder="Block, transaction or key"
        defaultValue={view.name === 'search' ? view.text : ''}
        autocomplete="off"
        spellcheck={false}
      />
      <kbd aria-hidden="true">/</kbd>
    </form>
  );
}

function Connection({ live }: { live: Live }): VNode {
  const state = live.failure ? 'Disconnected' : live.isOpen ? 'Live' : 'Connecting';
  return (
    <p class="connection" data-state={state} role="status">
      {state}
    </p>
  );
}

function Whereabouts({ overview }: { overview: Overview }): VNode {
  const { identity, peer, version } = overview;
  return (
    <dl>
      <div>
        <dt class="label">Reading as</dt>
        <dd>
          <Text>{identity.name}</Text>
        </dd>
        <dd class="quiet">
          <Text>{identity.mspId}</Text>
        </dd>
      </div>
      <div>
        <dt class="label">Peer</dt>
        <dd>
          <Text>{peer}</Text>
        </dd>
      </div>
      <div>
        <dt class="label">Console</dt>
        <dd>{version}</dd>
      </div>
    </dl>
  );
}
