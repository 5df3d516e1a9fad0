import type { VNode } from 'preact';
import { type ChaincodeDefinition, type CollectionDefinition, routes } from '../../api.js';
import { Icon } from '../parts/icon.js';
import { Card, Facts, Page, Table } from '../parts/layout.js';
import { Badge } from '../parts/ledger.js';
import { Await, Notice } from '../parts/states.js';
import { Code, Text } from '../parts/text.js';
import { links } from '../route.js';
import { useLoad, useSession } from '../session.js';

export function Chaincodes(): VNode {
  const { channel } = useSession();
  const loaded = useLoad<ChaincodeDefinition[]>(routes.chaincodes(channel));
  return (
    <Page title="Chaincode" above={<Text>{channel}</Text>}>
      <Await loaded={loaded}>
        {(all) =>
          all.length === 0 ? <NoChaincode /> : all.map((it) => <Definition definition={it} />)
        }
      </Await>
    </Page>
  );
}

export function NoChaincode(): VNode {
  return (
    <Notice title="No chaincode yet">
      A chaincode appears here once its definition is committed to the channel.
    </Notice>
  );
}

function Definition({ definition }: { definition: ChaincodeDefinition }): VNode {
  const { channel, overview } = useSession();
  const { name, version, sequence, policy, initRequired, approvals, collections } = definition;
  const invoke = overview.invokers.length > 0 && (
    <a class="button" href={links.invoke(channel, name)}>
      <Icon name="play" /> Invoke…
    </a>
  );
  return (
    <Card title={<Text>{name}</Text>} actions={invoke}>
      <Facts
        of={{
          Version: <Text>{version}</Text>,
          Sequence: sequence,
          'Endorsement policy': <Code>{policy}</Code>,
          Init: initRequired ? 'Required' : 'Not required',
          Approvals: approvals.length > 0 && (
            <span class="badges">
              {approvals.map(({ mspId, approved }) => (
                <Badge isGood={approved}>
                  <Text>{mspId}</Text> {approved ? 'approved' : 'did not approve'}
                </Badge>
              ))}
            </span>
          ),
        }}
      />
      <Table
        kind="collections"
        rows={collections}
        columns={{
          Collection: (it) => <Text>{it.name}</Text>,
          Members: (it) => <Members collection={it} />,
          'Sent to': (it) => `${it.requiredPeers} to ${it.maximumPeers} peers`,
          Kept: (it) => (it.blocksToLive === '0' ? 'for ever' : `for ${it.blocksToLive} blocks`),
        }}
      />
    </Card>
  );
}

function Members({ collection }: { collection: CollectionDefinition }): VNode {
  const { members, memberOnlyRead, memberOnlyWrite, endorsementPolicy } = collection;
  const reserved = [memberOnlyRead && 'read', memberOnlyWrite && 'write'].filter(Boolean);
  return (
    <>
      <Code>{members}</Code>
      {reserved.length > 0 && <p class="quiet">Only members may {reserved.join(' or ')}.</p>}
      {endorsementPolicy && (
        <p class="quiet">
          Endorsed by <Code>{endorsementPolicy}</Code>
        </p>
      )}
    </>
  );
}
