import type { ComponentChildren, VNode } from 'preact';
import { type ChannelDetail, type HeldCertificate, routes } from '../../api.js';
import { count, day, distance, size } from '../format.js';
import { Card, Facts, Page, Table } from '../parts/layout.js';
import { BlockLink } from '../parts/ledger.js';
import { Await } from '../parts/states.js';
import { Code, Text } from '../parts/text.js';
import { useLoad, useSession } from '../session.js';

const EXPIRES_SOON_MS = 30 * 86_400_000;

interface Props {
  readonly config: ChannelDetail;
}

export function Channel(): VNode {
  const { channel } = useSession();
  const loaded = useLoad<ChannelDetail>(routes.config(channel));
  return (
    <Page title="Configuration" above={<Text>{channel}</Text>}>
      <Await loaded={loaded}>
        {(config) => (
          <>
            <Warnings config={config} />
            <Organizations config={config} />
            <Settings config={config} />
            <Certificates config={config} />
            <Policies config={config} />
          </>
        )}
      </Await>
    </Page>
  );
}

function Warnings({ config: { warnings } }: Props): VNode | null {
  if (warnings.length === 0) return null;
  return (
    <Card title={count(warnings.length, 'warning')} tone="warn">
      {warnings.map((warning) => (
        <p class="prose">
          <Text>{warning}</Text>
        </p>
      ))}
    </Card>
  );
}

function addresses(all: readonly string[]): ComponentChildren {
  if (all.length === 0) return <span class="quiet">none</span>;
  return all.map((address) => (
    <p>
      <Code>{address}</Code>
    </p>
  ));
}

function Organizations({ config }: Props): VNode {
  return (
    <Card title="Organisations">
      <Table
        rows={config.organizations}
        columns={{
          Name: ({ name }) => <Text>{name}</Text>,
          'MSP ID': ({ mspId }) => <Code>{mspId}</Code>,
          Role: ({ role }) => <span class="tag">{role}</span>,
          'Anchor peers or orderers': ({ endpoints }) => addresses(endpoints),
        }}
      />
    </Card>
  );
}

function Settings({ config: { sequence, configBlock, capabilities, ordering } }: Props): VNode {
  return (
    <Card title="Settings">
      <Facts
        of={{
          Sequence: (
            <>
              {sequence}
              {configBlock !== undefined && (
                <>
                  , set in <BlockLink block={configBlock} />
                </>
              )}
            </>
          ),
          Capabilities: (
            <span class="badges">
              {capabilities.map(({ level, names }) => (
                <span class="tag">
                  <Text>{`${level}: ${names.join(', ') || 'none'}`}</Text>
                </span>
              ))}
            </span>
          ),
          Consensus: ordering && <Text>{ordering.consensus}</Text>,
          Consenters: ordering && ordering.consenters.length > 0 && addresses(ordering.consenters),
          'A block is cut': ordering && (
            <>
              after <Text>{ordering.batchTimeout}</Text>, or at{' '}
              {count(ordering.maxMessageCount, 'transaction')}, or at{' '}
              {size(ordering.preferredMaxBytes)}
            </>
          ),
          'Largest transaction': ordering && size(ordering.absoluteMaxBytes),
        }}
      />
    </Card>
  );
}

function Certificates({ config }: Props): VNode {
  return (
    <Card title="Certificates" actions={<span class="quiet">soonest to expire first</span>}>
      <Table
        kind="certificates"
        rows={config.certificates}
        columns={{
          Name: ({ name, subject }) => <Text>{name || subject}</Text>,
          Role: ({ role }) => <Text>{role}</Text>,
          Expiry: (certificate) => <Expiry certificate={certificate} />,
        }}
      />
    </Card>
  );
}

function Expiry({ certificate: { notAfter } }: { certificate: HeldCertificate }): VNode {
  const left = Date.parse(notAfter) - Date.now();
  return (
    <>
      <time dateTime={notAfter} title={notAfter}>
        {day(notAfter)}
      </time>{' '}
      {left < EXPIRES_SOON_MS ? (
        <span class="badge" data-tone={left < 0 ? 'bad' : 'warn'}>
          {left < 0 ? 'expired' : 'expires'} {distance(notAfter)}
        </span>
      ) : (
        <span class="quiet">{distance(notAfter)}</span>
      )}
    </>
  );
}

function Policies({ config: { policies, acls } }: Props): VNode {
  return (
    <Card title="Policies">
      <Table
        rows={policies}
        columns={{
          Path: ({ path }) => <Text>{path}</Text>,
          Rule: ({ rule }) => <Code>{rule}</Code>,
        }}
      />
      <Table
        rows={acls}
        columns={{
          'Access to': ({ resource }) => <Text>{resource}</Text>,
          Policy: ({ policy }) => <Code>{policy}</Code>,
        }}
      />
    </Card>
  );
}
