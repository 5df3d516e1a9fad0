import { isAbsolute, relative } from 'node:path';
import { type Connection, type NodeConnection, shellQuoted } from '../../devnet/connection.js';
import type { DevNetwork } from '../../devnet/network.js';
import type { FolderChaincode } from './contracts.js';

const LABEL_COLUMNS = 13;

export interface Welcome {
  readonly network: DevNetwork;
  readonly chaincodes: readonly FolderChaincode[];
  readonly consoleUrl: string | undefined;
  readonly isWatching: boolean;
  /** Whether commands find the network with no flags. */
  readonly isFound: boolean;
  readonly cwd: string;
}

type Row = readonly [label: string, text: string | undefined];

export function welcome(facts: Welcome): string {
  const { network, chaincodes, cwd, isWatching, isFound } = facts;
  const { connection } = network;
  const show = (path: string): string => {
    const near = relative(cwd, path) || '.';
    return near.startsWith('..') || isAbsolute(near) ? path : near;
  };
  const rows: Row[] = [
    ...connection.channels.map(({ name }): Row => ['Channel', name]),
    ...chaincodes.map(({ contract, wanted }): Row => [
      'Chaincode',
      `${contract.name} (${contract.language}), from ${show(wanted.folder)}`,
    ]),
    ...nodeRows(connection),
    ['TLS root', connection.peer.tlsRootCert && show(connection.peer.tlsRootCert)],
    ['Identity', `${connection.user.mspId}, in ${show(connection.user.msp)}`],
    ['SDK profile', show(connection.profile.json)],
    ['For "peer"', `source ${shellWord(show(connection.env))}`],
    ['All of this', show(network.connectionFile)],
    ['Console', facts.consoleUrl],
  ];
  const lines = rows.flatMap(([label, text]) =>
    text ? `  ${label.padEnd(LABEL_COLUMNS)}${text}` : [],
  );
  const data = isFound ? '' : ` --data ${shellWord(show(network.folder))}`;
  return `The network is ready.

${lines.join('\n')}

Call it with "ledgerd invoke${data} FUNCTION ARGS..." or "ledgerd query".
${isWatching ? 'Saving a file reloads its chaincode. ' : ''}Ctrl+C stops the network.
`;
}

function shellWord(text: string): string {
  return /^[\w@./-]+$/.test(text) ? text : shellQuoted(text);
}

function nodeRows({ organizations, orderers, tls }: Connection): Row[] {
  const describe = ({ address, operations }: NodeConnection, owner = ''): string =>
    `${address} (${tls ? 'TLS' : 'no TLS'})${owner}, health and metrics at ${operations}`;
  return [
    ...organizations.flatMap(({ mspId, peers }) =>
      peers.map((peer): Row => ['Peer', describe(peer, ` of ${mspId}`)]),
    ),
    ...orderers.map((orderer): Row => ['Orderer', describe(orderer)]),
    ...organizations.map(({ mspId, caServer: ca }): Row => [
      'CA',
      ca && `${ca.url} of ${mspId}, health and metrics at ${ca.operations}`,
    ]),
  ];
}
