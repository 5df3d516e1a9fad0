// A row for every HTTP route.
import { protoToJson } from '../../src/admin/configtxlator/translate.js';
import { Block, Envelope } from '../../src/wire/pb/common.js';
import { Config } from '../../src/wire/pb/config.js';
import { hostless, updates } from './grpc-rows.js';
import type { Nodes } from './nodes.js';

export interface HttpRow {
  at: keyof Nodes['addresses'];
  /** The method and the path. */
  route: string;
  body?: Buffer;
  /** Sends the body as a file of a form, under each of these names. */
  form?: string[];
}

const CHANNELS = '/participation/v1/channels';
const config = Config.encode(hostless.config.proto);
const json = (value: unknown) => Buffer.from(JSON.stringify(value));
const gets = (at: HttpRow['at'], prefix: string, paths: string[]) =>
  paths.map((path) => ({ at, route: `GET ${prefix}${path}` }));

export const HTTP_ROWS: HttpRow[] = [
  ...gets('peerOperations', '/', ['healthz', 'version', 'logspec', 'logspec/initial', 'metrics']),
  ...gets('ordererOperations', '/', ['healthz']),
  { at: 'peerOperations', route: 'PUT /logspec', body: json({ spec: 'a.b=warn:info' }) },
  // A well-formed request for a profile would take its time.
  ...gets('profiles', '/debug/pprof', ['/', '/profile?seconds=-0&format=v8']),

  ...gets('admin', CHANNELS, ['', '/mychannel', '/mychannel/blocks/0']),
  { at: 'admin', route: `DELETE ${CHANNELS}/absent` },
  {
    at: 'admin',
    route: `POST ${CHANNELS}`,
    body: Block.encode(hostless.genesis),
    form: ['config-block'],
  },
  {
    at: 'admin',
    route: `PUT ${CHANNELS}`,
    body: Envelope.encode(updates()[0]),
    form: ['config-update-envelope'],
  },

  { at: 'configtxlator', route: 'POST /protolator/decode/common.Config', body: config },
  {
    at: 'configtxlator',
    route: 'POST /protolator/encode/common.Config',
    body: Buffer.from(protoToJson(Config, config)),
  },
  {
    at: 'configtxlator',
    route: 'POST /configtxlator/compute/update-from-configs?channel=a',
    body: config,
    form: ['original', 'updated'],
  },

  ...gets('console', '/', ['', 'api/overview']),
  ...gets('console', '/api/channels/mychannel/', [
    ...['blocks?before=1', 'blocks/0', 'blocks/0/transactions/0', 'transactions/id'],
    ...['search?q=a&before=1', 'chaincodes', 'config', 'throughput?seconds=1', 'events?from=0'],
  ]),
  {
    at: 'console',
    route: 'POST /api/channels/mychannel/invoke',
    body: json({
      mode: 'evaluate',
      chaincode: 'qscc',
      function: 'GetChainInfo',
      args: ['mychannel'],
      transient: { a: 'b' },
    }),
  },
];
