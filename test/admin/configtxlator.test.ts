import { readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { MESSAGE_TYPES } from '../../src/admin/configtxlator/message-types.js';
import {
  MAX_BODY_BYTES,
  MAX_OPEN_REQUESTS,
  startConfigtxlator,
} from '../../src/admin/configtxlator/server.js';
import { jsonToProto, protoToJson } from '../../src/admin/configtxlator/translate.js';
import { proposeUpdate } from '../../src/channel/update.js';
import { main } from '../../src/cli/main.js';
import { parsePolicy } from '../../src/policy/language.js';
import { openEnvelope } from '../../src/wire/envelope.js';
import { Envelope } from '../../src/wire/pb/common.js';
import { Config, ConfigUpdate, ConfigUpdateEnvelope } from '../../src/wire/pb/config.js';
import { ApplicationPolicy } from '../../src/wire/pb/peer.js';
import { createChannel, signUpdate } from '../support/channel.js';
import { temporaryFolder } from '../support/folders.js';
import { capturedLogging, folderWith } from '../support/runtime.js';

const { config, ordererOrg } = createChannel();
const original = Config.encode(config.proto);
const editedJson = protoToJson(Config, original).replace('"timeout": "2s"', '"timeout": "7s"');
const updated = jsonToProto(Config, Buffer.from(editedJson));

const timeoutAfter = (update: Buffer) =>
  proposeUpdate(config, signUpdate(ConfigUpdate.decode(update), [ordererOrg.admin])).config.orderer
    ?.batchTimeoutMs;

async function configtxlator(line: string, input: string | Buffer = '', cwd = temporaryFolder()) {
  const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
  stdin.end(input);
  const output = buffer(stdout);
  const code = await main(['configtxlator', ...line.split(' ')], {
    env: {},
    cwd,
    stdin,
    stdout,
    stderr,
  });
  stdout.end();
  return { code, stdout: await output, stderr: await text(stderr.end()) };
}

describe('configtxlator', () => {
  it('goes from an edited configuration to an envelope that an orderer takes', async () => {
    const cwd = folderWith({
      'a.pb': original,
      'b.json': Buffer.from(`\ufeff${editedJson}`, 'utf16le'),
    });
    const run = async (line: string, input?: string) =>
      (await configtxlator(line, input, cwd)).stdout;
    await run('proto_encode --type common.Config --input b.json --output b.pb');
    await run('compute_update --channel_id mychannel --original a.pb --updated b.pb --output u.pb');
    const update = await run('proto_decode --type=common.ConfigUpdate --input=u.pb');
    const header = '{"channel_header":{"channel_id":"mychannel","type":2}}';
    const wrapped = `{"payload":{"header":${header},"data":{"config_update":${update.toString()}}}}`;
    const envelope = Envelope.decode(await run('proto_encode --type common.Envelope', wrapped));
    expect(
      timeoutAfter(ConfigUpdateEnvelope.decode(openEnvelope(envelope).data).configUpdate),
    ).toBe(7000);
  });

  it('translates the empty message of every type both ways', () => {
    expect(MESSAGE_TYPES.size).toBeGreaterThan(200);
    for (const type of MESSAGE_TYPES.values()) {
      expect(jsonToProto(type, Buffer.from(protoToJson(type, Buffer.of())))).toHaveLength(0);
    }
  });

  it('leaves bytes below a oneof as base64, as Fabric does', () => {
    const policy = ApplicationPolicy.encode({ signaturePolicy: parsePolicy("OR('A.peer')") });
    expect(protoToJson(ApplicationPolicy, policy)).toContain('"principal": "CgFBEAM="');
  });

  it('takes names in camel case, and base64 that is wrapped into lines', async () => {
    const { stdout } = await configtxlator(
      'proto_encode --type msp.SerializedIdentity',
      '{"idBytes":"AQID\\nBA==\\n"}',
    );
    expect(stdout).toEqual(Buffer.of(0x12, 4, 1, 2, 3, 4));
  });

  it.each([
    ['proto_decode', '', 'Missing required argument: type'],
    ['proto_decode --type block', '', 'not found: "block"; use common.Block'],
    ['proto_decode --type common.Block', '{}', 'error unmarshalling common.Block'],
    ['proto_decode --type common.Block --input absent', '', 'cannot read --input'],
    ['proto_decode --type common.Block --output no/where', '', 'cannot write --output'],
    ['proto_encode --type common.Config', '', 'the input is empty'],
    [
      'proto_encode --type common.Config',
      '{\n"a": 1,\n}',
      'line 2, column 7: remove the last comma',
    ],
    [
      'proto_encode --type common.Config',
      editedJson.replace('"7s"', '7'),
      'channel_group.groups.Orderer.values.BatchTimeout.value.timeout must be text',
    ],
    ['proto_encode --type common.SignaturePolicy', '{"signed_by":0,"n_out_of":{}}', 'not both'],
    ['proto_encode --type common.Envelope', '{"signature":"AAAAA"}', 'signature must be base64'],
    ['start --hostname 127.0.0.1 --port x', '', '--port must be a number'],
  ])('refuses %s (case %#)', async (line, input, reason) => {
    const { code, stderr } = await configtxlator(line, input);
    expect([code, stderr]).toEqual([1, expect.stringContaining(reason)]);
  });

  it('leaves the output file alone when it fails', async () => {
    const cwd = folderWith({ 'a.pb': original });
    writeFileSync(join(cwd, 'out'), 'earlier');
    const line = 'compute_update --channel_id c --original a.pb --updated a.pb --output out';
    expect((await configtxlator(line, '', cwd)).stderr).toContain('no differences detected');
    expect(readFileSync(join(cwd, 'out'), 'utf8')).toBe('earlier');
  });
});

describe('the REST server', () => {
  const COMPUTE = '/configtxlator/compute/update-from-configs';
  const DECODE = '/protolator/decode/common.Config';

  async function serve(corsOrigins: string[] = []) {
    const logger = capturedLogging().logging.logger('test');
    const server = await startConfigtxlator({
      address: '127.0.0.1:0',
      setting: 'test',
      corsOrigins,
      logger,
    });
    onTestFinished(() => server.stop());
    const url = `http://${server.address}`;
    return {
      url,
      send: (path: string, init?: RequestInit) => fetch(url + path, { method: 'POST', ...init }),
    };
  }

  function form(files: Record<string, Buffer>) {
    const body = new FormData();
    body.set('channel', 'mychannel');
    for (const [name, file] of Object.entries(files)) body.set(name, new Blob([file]), name);
    return body;
  }

  it('decodes, encodes and computes', async () => {
    const { send } = await serve();
    const bytes = async (path: string, body: RequestInit['body']) =>
      Buffer.from(await (await send(path, { body })).arrayBuffer());
    const json = await bytes(DECODE, updated);
    expect(json.toString()).toBe(editedJson);
    expect(await bytes('/protolator/encode/common.Config', json)).toEqual(updated);
    expect(timeoutAfter(await bytes(COMPUTE, form({ original, updated })))).toBe(7000);
  });

  it.each<[number, string, string, RequestInit]>([
    [404, 'page not found', '/', {}],
    [404, 'message type not found', '/protolator/decode/nope', {}],
    [405, 'use POST', DECODE, { method: 'GET' }],
    [400, 'error unmarshalling', DECODE, { body: '{}' }],
    [400, 'invalid JSON', '/protolator/encode/common.Config', { body: original }],
    [400, 'expected a multipart form', COMPUTE, { body: 'a=b' }],
    [400, "Error with field 'updated'", COMPUTE, { body: form({ original }) }],
    [400, 'no differences detected', COMPUTE, { body: form({ original, updated: original }) }],
    [413, 'the limit is 8388608 bytes', DECODE, { body: Buffer.alloc(MAX_BODY_BYTES + 1) }],
    [
      400,
      'over 200000 messages',
      '/protolator/decode/common.Orderers',
      { body: Buffer.alloc(400_000, '\n\0') },
    ],
  ])('answers %d: %s', async (status, reason, path, init) => {
    const response = await (await serve()).send(path, init);
    expect([response.status, await response.text()]).toEqual([
      status,
      expect.stringContaining(reason),
    ]);
  });

  it('turns requests away while too many are open, and recovers', async () => {
    const { url, send } = await serve();
    const status = async () => (await send(DECODE)).status;
    const stalled = Array.from({ length: MAX_OPEN_REQUESTS }, () =>
      request(url + DECODE, { method: 'POST', headers: { Expect: '100-continue' } }).on(
        'error',
        () => undefined,
      ),
    );
    await Promise.all(stalled.map((it) => new Promise((resolve) => it.once('continue', resolve))));
    expect(await status()).toBe(503);
    for (const it of stalled) it.destroy();
    await vi.waitFor(async () => expect(await status()).toBe(200), 10_000);
  });

  it.each([
    [[], 405, null],
    [['https://b.test'], 200, null],
    [['https://b.test', 'https://a.test'], 200, 'https://a.test'],
    [['*'], 200, '*'],
  ])('lets pages call it only from the origins %j', async (origins, status, granted) => {
    const { send } = await serve(origins);
    const headers = { Origin: 'https://a.test', 'Access-Control-Request-Method': 'POST' };
    const preflight = await send(DECODE, { method: 'OPTIONS', headers });
    expect(preflight.status).toBe(status);
    for (const response of [preflight, await send(DECODE, { headers })]) {
      expect(response.headers.get('Access-Control-Allow-Origin')).toBe(granted);
    }
  });
});
