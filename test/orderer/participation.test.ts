import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { describe, expect, it } from 'vitest';
import {
  type AdminReply,
  joinChannel,
  listChannels,
  removeChannel,
} from '../../src/admin/participation.js';
import { main } from '../../src/cli/main.js';
import { buildBlock } from '../../src/wire/block.js';
import { Block, Envelope } from '../../src/wire/pb/common.js';
import {
  batchSizeUpdate,
  channelWith,
  clientTls,
  launchChannel,
  launchOrderer,
  ordererOrg,
  org1,
  nextOf,
  seek,
  tlsSection,
  transaction,
} from '../support/orderer.js';
import { folderWith } from '../support/runtime.js';

const PATH = '/participation/v1/channels';
const { genesis, config } = channelWith();
const outcome = ({ status, body }: AdminReply) => `${status} ${body.toString()}`;

async function osnadmin(cwd: string, line: string) {
  const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
  const code = await main(['osnadmin', ...line.split(' ')], {
    env: {},
    cwd,
    stdin,
    stdout,
    stderr,
  });
  return { code, stdout: String(stdout.read() ?? ''), stderr: String(stderr.read() ?? '') };
}

describe('osnadmin', () => {
  it('joins, lists, updates, fetches and removes over mutual TLS', async () => {
    const { adminAddress } = await launchOrderer({ Admin: { TLS: tlsSection() } });
    const { keyPair } = clientTls(ordererOrg);
    const dir = folderWith({
      ...keyPair,
      ca: ordererOrg.tlsCa.certPem,
      genesis: Block.encode(genesis),
      update: Envelope.encode(batchSizeUpdate(config, 2)),
    });
    const flags = `-o ${adminAddress} --ca-file ca --client-cert certificate --client-key key`;
    const channel = async (line: string) => {
      const { code, stdout, stderr } = await osnadmin(dir, `channel ${line} ${flags}`);
      expect([code, stderr]).toEqual([0, '']);
      return stdout;
    };

    expect(await channel('list')).toBe(
      'Status: 200\n{\n\t"systemChannel": null,\n\t"channels": null\n}\n\n',
    );
    expect(await channel('join -c mychannel -b genesis')).toBe(
      `Status: 201\n{\n\t"name": "mychannel",\n\t"url": "${PATH}/mychannel",\n` +
        '\t"consensusRelation": "consenter",\n\t"status": "active",\n\t"height": 1\n}\n\n',
    );
    expect(await channel('join -c mychannel -b genesis')).toMatch(/405[^]*channel already exists/);
    expect(JSON.parse(await channel('list --no-status'))).toMatchObject({
      channels: [{ name: 'mychannel' }],
    });
    expect(await channel('update -c mychannel -e update')).toMatch(/201[^]*"height": 2/);
    expect(await channel('update -c mychannel -e update')).toMatch(/400[^]*cannot update/);
    for (const [id, number] of [
      ['oldest', 0n],
      ['config', 1n],
      ['newest', 1n],
      ['0', 0n],
    ] as const) {
      expect(await channel(`fetch -c mychannel -b ${id} -f out`)).toBe('Status: 200\n\n');
      expect(Block.decode(readFileSync(join(dir, 'out'))).header?.number).toBe(number);
    }
    expect(await channel('fetch -c mychannel -b 2 -f out')).toContain('Status: 404');
    expect(await channel('remove --channelID mychannel')).toBe('Status: 204\n\n');
    expect(await channel('list --channelID mychannel')).toMatch(/404[^]*channel does not exist/);
  });

  it.each([
    ['channel list', /orderer-address/],
    ['channel -o 127.0.0.1:1', /command not specified/],
    [
      'channel join -o 127.0.0.1:1 -c other -b genesis',
      /--channelID other does not match channel ID mychannel/,
    ],
    ['channel join -o 127.0.0.1:1 -c other -b missing', /reading config block/],
    ['channel fetch -o 127.0.0.1:1 -c other -b last -f out', /'last' not equal/],
  ])('refuses "%s" without calling anyone', async (line, problem) => {
    const { code, stderr } = await osnadmin(folderWith({ genesis: Block.encode(genesis) }), line);
    expect(code).toBe(1);
    expect(stderr).toMatch(/^osnadmin: error: parsing arguments: .*\. Try --help\n$/);
    expect(stderr).toMatch(problem);
  });

  it('says so when nobody answers', async () => {
    const { adminAddress, stop, dir } = await launchOrderer();
    await stop();
    const { code, stdout } = await osnadmin(dir, `channel list -o ${adminAddress}`);
    expect(code).toBe(1);
    expect(stdout).toMatch(/^Error: GET .*connection refused/);
  });
});

describe('the participation API', () => {
  const kafka = (...brokers: string[]) =>
    channelWith({ orderer: { consensus: { type: 'kafka', brokers } } }).genesis;

  it.each([
    [
      'an ordinary block',
      () => buildBlock(0n, Buffer.of(), [Envelope.encode(transaction(''))]),
      /not a config block/,
    ],
    [
      'a block without metadata',
      () => ({ ...genesis, metadata: undefined }),
      /does not have metadata/,
    ],
    [
      'an altered block',
      () => ({
        ...genesis,
        data: channelWith().genesis.data,
        header: { ...genesis.header, dataHash: Buffer.of(1) },
      }),
      /DataHash is different/,
    ],
    [
      'a later config block',
      () => ({ ...genesis, header: { ...genesis.header, number: 4n } }),
      /join with its genesis block/,
    ],
    [
      'an unknown capability',
      () => channelWith({ capabilities: ['V2_0', 'V9_9'] }).genesis,
      /V9_9 is required/,
    ],
    ['Kafka and no brokers', () => kafka(), /needs at least one broker/],
    ['a Kafka broker without a port', () => kafka('localhost'), /Invalid broker entry/],
  ])('refuses to join with %s, and keeps nothing', async (_, block, reason) => {
    const { adminAddress: address } = await launchOrderer();
    const reply = await joinChannel({ address }, Block.encode(block()));
    expect(reply.status).toBe(400);
    expect(outcome(reply)).toMatch(reason);
    expect((await joinChannel({ address }, Block.encode(genesis))).status).toBe(201);
  });

  it('lets one of two simultaneous joins win', async () => {
    const { adminAddress: address } = await launchOrderer();
    const replies = await Promise.all(
      [1, 2].map(() => joinChannel({ address }, Block.encode(genesis))),
    );
    expect(replies.map(({ status }) => status).sort()).toEqual([201, 405]);
  });

  it('ends the streams of a removed channel, and forgets its blocks', async () => {
    const { adminAddress: address, broadcast, openDeliver, deliver, join } = await launchChannel();
    await broadcast(transaction(''));
    const stream = openDeliver(seek(1n, 9n));
    await stream.next();
    await removeChannel({ address }, 'mychannel');
    expect(await nextOf(stream)).toBe('SERVICE_UNAVAILABLE');
    await join(genesis);
    expect(await deliver(seek('newest', 'newest'))).toEqual([0, 'SUCCESS']);
  });

  it('answers malformed requests with the status that Fabric gives', async () => {
    const { adminAddress } = await launchOrderer({
      ChannelParticipation: { MaxRequestBodySize: 1000 },
    });
    const form = (parts: Record<string, string | Blob>) => {
      const body = new FormData();
      for (const [name, value] of Object.entries(parts)) body.set(name, value);
      return { method: 'POST', body };
    };
    const file = (bytes: number) => new Blob([Buffer.alloc(bytes, 0xff)]);
    const cases: [string, RequestInit, RegExp][] = [
      ['/participation/v1/', { redirect: 'manual' }, /^302/],
      ['/elsewhere', {}, /^404/],
      [PATH, { method: 'DELETE' }, /^405 GET, POST, PUT .*invalid request method: DELETE/],
      [`${PATH}/a`, { method: 'POST' }, /^405 GET, DELETE /],
      [`${PATH}/a`, { method: 'DELETE' }, /^404.*cannot remove: channel does not exist/],
      [`${PATH}/..%2Fa`, { method: 'DELETE' }, /^400.*invalid channel ID/],
      [`${PATH}/a/blocks/last`, {}, /^400.*invalid block ID/],
      [PATH, { headers: { accept: 'text/html' } }, /^406/],
      [PATH, { method: 'POST', body: 'text' }, /^400.*unsupported Content-Type/],
      [
        PATH,
        { method: 'POST', body: 'text', headers: { 'content-type': 'multipart/form-data' } },
        /^400.*cannot read form/,
      ],
      [PATH, form({ other: file(1) }), /^400.*part key: config-block/],
      [PATH, form({ 'config-block': file(1), other: 'text' }), /^400.*too many parts/],
      [PATH, form({ 'config-block': file(1) }), /^400.*cannot unmarshal/],
      [PATH, form({ 'config-block': file(2000) }), /^400.*too large.*MaxRequestBodySize/],
    ];
    for (const [path, init, expected] of cases) {
      const reply = await fetch(`http://${adminAddress}${path}`, init);
      expect(`${reply.status} ${reply.headers.get('allow') ?? ''} ${await reply.text()}`).toMatch(
        expected,
      );
    }
  });

  it('can be turned off', async () => {
    const { adminAddress: address } = await launchOrderer({
      ChannelParticipation: { Enabled: false },
    });
    expect(outcome(await listChannels({ address }))).toMatch(/^503.*disabled/);
  });

  it("does not take a channel's members for admins", async () => {
    const { adminAddress: address } = await launchChannel({}, { Admin: { TLS: tlsSection() } });
    await expect(removeChannel({ address, tls: clientTls(org1) }, 'mychannel')).rejects.toThrow();
    expect((await listChannels({ address, tls: clientTls(ordererOrg) }, 'mychannel')).status).toBe(
      200,
    );
  });
});
