import { type ClientHttp2Session, connect } from 'node:http2';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { encodePem } from '../../src/crypto/pem.js';
import { REQUEST_HANDLERS } from '../../src/peer/chaincode/shim/requests.js';
import { frame } from '../../src/runtime/grpc/direct/frames.js';
import { Status } from '../../src/runtime/grpc/status.js';
import { openEnvelope } from '../../src/wire/envelope.js';
import { Envelope } from '../../src/wire/pb/common.js';
import { CommitStatusRequest } from '../../src/wire/pb/gateway.js';
import { BroadcastResponse } from '../../src/wire/pb/orderer.js';
import { DeliverService } from '../../src/wire/pb/peer.js';
import type { Random } from '../simulation/random.js';
import { startChaincodeHost } from '../support/chaincode-host.js';
import { until } from '../support/live-network.js';
import { registerRawShim } from '../support/raw-shim.js';
import { craftTransaction } from '../support/transactions.js';
import { grpcCall, httpCall } from './clients.js';
import { GRPC_ROWS, type Row, transaction } from './grpc-rows.js';
import { HTTP_ROWS, type HttpRow } from './http-rows.js';
import { delimited, mutate, nested, repeated, type Site, sitesOf } from './mutator.js';
import { MAX_MESSAGE_BYTES, type Nodes, org, startNodes, TOKEN } from './nodes.js';
import { BUG, failure, heapGrowth, randomFor, SCALE, TIMEOUT_MS } from './run.js';
import { SHIM_REQUESTS } from './shim-rows.js';
import { WIRE } from './wire.js';

/** As empty fields, this much would take over 300 MB to decode. */
const FLOOD_BYTES = 6 * 1024 * 1024;
const MAX_HEAP_GROWTH_BYTES = 200 * 1024 * 1024;
const EMPTY = Buffer.alloc(0);
const BROADCAST = '/orderer.AtomicBroadcast/Broadcast';

const hugeCertificate = encodePem('CERTIFICATE', Buffer.alloc(1024 * 1024));
const bomb = frame(gzipSync(Buffer.alloc(MAX_MESSAGE_BYTES + 1)), Infinity).fill(1, 0, 1);
const deepMessages = nested([2], 12_000);

/** What is put in place of one field. */
type Excess = (part: Site['part']) => Buffer;

const EXCESSES: Record<string, Excess> = {
  'millions of fields': (part) => repeated(part.wrap(EMPTY), FLOOD_BYTES),
  'millions of unknown fields': (part) => part.wrap(repeated(Buffer.of(0x78, 0), FLOOD_BYTES / 64)),
  'a huge value': (part) => part.wrap(hugeCertificate),
  'nested messages': (part) => part.wrap(deepMessages),
  'nested groups': (part) => part.wrap(Buffer.alloc(100_000, 0x7b)),
};

/** All of them in a long run, and otherwise one. */
function excesses(random: Random) {
  const all = Object.entries(EXCESSES);
  return SCALE > 1 ? all : [random.pick(all)];
}

let nodes: Nodes;
beforeAll(async () => {
  nodes = await startNodes();
  await until(commitOne);
});
afterAll(() => nodes.stop());

function open(at: Row['at']): ClientHttp2Session {
  const address = nodes.addresses[at];
  if (at !== 'cluster') return connect(`http://${address}`);
  return connect(`https://${address}`, { ...nodes.clusterTls, servername: 'localhost' });
}

async function callOnce(at: Row['at'], path: string, message: Buffer) {
  const session = open(at);
  return grpcCall(session, path, frame(message, Infinity)).finally(() => session.destroy());
}

async function broadcast(envelope: Buffer) {
  const { body } = await callOnce('orderer', BROADCAST, envelope);
  return BroadcastResponse.decode(body.subarray(5));
}

/** Shows that the orderer still orders and the peer still commits. */
async function commitOne() {
  const envelope = transaction();
  expect(await broadcast(Envelope.encode(envelope))).toMatchObject({ status: 200 });
  const { txId: transactionId, channelId } = openEnvelope(envelope).channelHeader;
  const request = CommitStatusRequest.encode({
    transactionId,
    channelId,
    identity: org.admin.serialized,
  });
  const signed = Buffer.concat([delimited(1, request), delimited(2, org.admin.sign(request))]);
  expect(await callOnce('peer', '/gateway.Gateway/CommitStatus', signed)).toMatchObject({
    status: 0,
  });
}

/** Runs one request, whose `problem` says what is wrong with the answer, if anything. */
async function check(name: string, input: Buffer, problem: () => Promise<string | undefined>) {
  let found: string | undefined;
  const growth = await heapGrowth(async () => (found = await problem()));
  found ??= nodes.alarms.splice(0).map((line) => `it logged ${line}`)[0];
  if (growth > MAX_HEAP_GROWTH_BYTES) found ??= `the heap grew by ${growth >> 20} MiB`;
  if (found !== undefined) expect.soft(false, failure(name, input, found).message).toBe(true);
}

describe('gRPC', { timeout: TIMEOUT_MS }, () => {
  it('has a row for every method of every service', () => {
    const members = WIRE.flatMap((it) => Object.values(it as object) as { path?: string }[]);
    const paths = members.flatMap(({ path }) => path ?? []);
    expect(paths.sort()).toEqual(Object.keys(GRPC_ROWS).sort());
  });

  const served = Object.entries(GRPC_ROWS).filter(
    (it): it is [string, Row] => typeof it[1] !== 'string',
  );
  describe.for(served)('%s', ([path, row]) => {
    const { seal = (seed) => seed } = row;
    function caller() {
      const session = open(row.at);
      onTestFinished(() => session.destroy());
      const raw = (body: Buffer, extras = {}) => grpcCall(session, path, body, extras);
      const send = (name: string, message: Buffer) =>
        check(`${path}, ${name}`, message, async () => {
          const frames = [row.opening ?? [], message].flat().map((it) => frame(it, Infinity));
          const patience = { patienceMs: row.waits ? 20 : 60_000 };
          const { status, message: reason, body } = await raw(Buffer.concat(frames), patience);
          const text = `${reason}${body.toString('latin1', 0, 2000)}`;
          if (status === undefined) return 'the call ended without a status';
          if (status === Status.CANCELLED && !row.waits) return 'no answer came';
          if (status !== Status.OK && reason === '') return `status ${status} has no reason`;
          return BUG.test(text) || status === Status.UNIMPLEMENTED ? text : undefined;
        });
      return { raw, send };
    }

    it('refuses what is too large or is no message', async () => {
      const { raw } = caller();
      const tooLong = frame(EMPTY, 0);
      tooLong.writeUInt32BE(MAX_MESSAGE_BYTES + 1, 1);
      const exhausted = { status: Status.RESOURCE_EXHAUSTED };
      expect(await raw(tooLong)).toMatchObject(exhausted);
      expect(await raw(bomb, { headers: { 'grpc-encoding': 'gzip' } })).toMatchObject(exhausted);
      const garbage = frame(Buffer.of(0xff), 1);
      for (const body of [garbage, garbage.subarray(0, 5), Buffer.from(garbage).fill(1, 0, 1)]) {
        const { status, message } = await raw(body);
        // gRPC's library takes a stream that ends inside a message for one that is empty.
        if (body.length === 5 && status === Status.OK) continue;
        expect([status, message]).toEqual([expect.toSatisfy(Boolean), expect.stringMatching(/\w/)]);
      }
    });

    it('answers mutated requests', async () => {
      const [{ send }, random, seeds] = [caller(), randomFor(path), row.seeds()];
      for (const seed of seeds) await send('as it is', seal(seed));
      for (let count = 0; count < (3 + seeds.length) * SCALE; count++) {
        const seed = random.pick(seeds);
        const isInner = random.chance(0.85);
        await send('mutated', isInner ? seal(mutate(seed, random)) : mutate(seal(seed), random));
      }
    });

    it('answers excessive requests in bounded memory', async () => {
      const [{ send }, random] = [caller(), randomFor(path)];
      const sites = row.seeds().flatMap((seed) => sitesOf(seed));
      for (const [name, excess] of excesses(random)) {
        const chosen = new Set(Array.from({ length: SCALE }, () => random.pick(sites)));
        for (const site of chosen) await send(name, seal(site.replace(excess(site.part))));
      }
    });
  });

  it('orders no transaction that would be millions of objects to every peer', async () => {
    const rwset = repeated(Buffer.of(0x0a, 0), FLOOD_BYTES);
    // A malformed layer must not hide the next one from the count.
    const results = { nsRwset: [{ rwset: Buffer.of(0xff) }, { rwset }] };
    const craft = (spoil: object) => craftTransaction({ client: org.admin, endorsers: [], spoil });
    expect(await broadcast(craft({ results }))).toEqual({
      status: 400,
      info: 'the transaction has more than 2000000 fields: split it',
    });
    expect(await broadcast(craft({ action: { response: { payload: rwset } } }))).toMatchObject({
      status: 200,
    });
  });

  /** Sends one of a row's requests with an excess in place of the field that holds `content`. */
  async function answerTo(name: string, at: number, content: string, excess: Excess) {
    const [path, row] = served.find(([it]) => it.endsWith(name)) ?? expect.fail();
    const site =
      sitesOf(row.seeds()[at]).find(({ part }) => String(part.content) === content) ??
      expect.fail();
    const { message, body } = await callOnce(
      row.at,
      path,
      row.seal?.(site.replace(excess(site.part))) ?? EMPTY,
    );
    return `${message}${String(body)}`;
  }

  it.for([
    ['Endorser/ProcessProposal', 0, 'ApproveChaincodeDefinitionForMyOrg'],
    ['Endorser/ProcessProposal', 0, 'c'],
    ['AtomicBroadcast/Broadcast', 1, 's'],
  ] as const)('%s does not decode a flood in request %i at "%s"', async ([name, at, content]) => {
    const flood = EXCESSES['millions of fields'];
    expect(await answerTo(name, at, content, flood)).toMatch(/more than 250000 fields/);
  });

  it('does not decode a flood in a response', () => {
    const block = delimited(2, delimited(1, repeated(Buffer.of(0x08, 0), FLOOD_BYTES)));
    expect(() => DeliverService.deliver.responseDeserialize(block)).toThrow('more than 2000000');
  });

  it.for(['Endorser/ProcessProposal', 'AtomicBroadcast/Broadcast', 'Gateway/CommitStatus'])(
    '%s does not read a huge certificate',
    async (name) => {
      const answer = await answerTo(
        name,
        0,
        String(org.admin.credential.certPem),
        EXCESSES['a huge value'],
      );
      expect(answer).toMatch(/header and identity take \d+ bytes, and the limit/);
    },
  );
});

describe('HTTP', { timeout: TIMEOUT_MS }, () => {
  const inForm = (names: string[], content: Buffer) =>
    Buffer.concat([
      ...names.flatMap((name) => [
        Buffer.from(
          `--XXX\r\nContent-Disposition: form-data; name="${name}"; filename="a"\r\n\r\n`,
        ),
        content,
        Buffer.from('\r\n'),
      ]),
      Buffer.from('--XXX--\r\n'),
    ]);

  function request({ at, form }: HttpRow, route: Buffer, body: Buffer, extra = '') {
    const headers = [
      ...[' HTTP/1.1', 'Host: 127.0.0.1', `Authorization: Bearer ${TOKEN}`],
      `Content-Type: ${form ? 'multipart/form-data; boundary=XXX' : 'application/json'}`,
      `Content-Length: ${body.length}\r\n${extra}\r\n`,
    ];
    const head = Buffer.concat([route, Buffer.from(headers.join('\r\n'))]);
    return httpCall(nodes.addresses[at], head, body);
  }

  it.for(HTTP_ROWS)('$at: $route', async (row) => {
    const [name, route] = [`${row.at}: ${row.route}`, Buffer.from(row.route)];
    const random = randomFor(name);
    const wrap = (body: Buffer) => (row.form ? inForm(row.form, body) : body);
    const send = (route: Buffer, body: Buffer) =>
      check(name, Buffer.concat([route, body]), async () => {
        const { status, text } = await request(row, route, body);
        // The server may close the connection on a head that it refuses before all is sent.
        const isAnswered = status !== 500 && (status > 0 || route.length > 16_000);
        return isAnswered && !BUG.test(text) ? undefined : `${status} ${text.slice(-250)}`;
      });
    const usual = wrap(row.body ?? EMPTY);
    const { status, text } = await request(row, route, usual);
    expect(status !== 405 && !/no such route|page not found/.test(text), text).toBe(true);
    expect((await request(row, route, EMPTY, `A: ${'a'.repeat(17_000)}\r\n`)).status).toBe(431);

    const lastPart = row.route.search(/[^/=]*$/);
    for (let count = 0; count < 2 * SCALE; count++) {
      const cut = random.pick([row.route.indexOf('/') + 1, lastPart]);
      const changed = Buffer.concat([route.subarray(0, cut), mutate(route.subarray(cut), random)]);
      if (row.at !== 'profiles' || /seconds=-/.test(String(changed))) await send(changed, usual);
    }
    if (!row.body) return;
    for (let count = 0; count < 6 * SCALE; count++)
      await send(
        route,
        random.chance(0.8) ? wrap(mutate(row.body, random)) : mutate(usual, random),
      );
    const oversized = await request(row, route, Buffer.alloc(MAX_MESSAGE_BYTES + 1));
    expect(oversized.text).toMatch(/^HTTP\/1\.1 4[^]*too large/);
    for (const text of ['[', '{"a":']) await send(route, wrap(repeated(Buffer.from(text), 60_000)));
    await send(route, wrap(Buffer.from(`${'['.repeat(30_000)}${']'.repeat(30_000)}`)));
    const sites = sitesOf(row.body);
    for (const [, excess] of sites.length > 0 ? excesses(random) : []) {
      const chosen = new Set(
        Array.from({ length: Math.ceil(SCALE / 4) }, () => random.pick(sites)),
      );
      for (const site of chosen) await send(route, wrap(site.replace(excess(site.part))));
    }
  });
});

it('answers the mutated requests of running chaincode', { timeout: TIMEOUT_MS }, async () => {
  expect(new Set(SHIM_REQUESTS.keys())).toEqual(new Set(REQUEST_HANDLERS.keys()));
  const host = await startChaincodeHost({ settings: { chaincode: { mode: 'dev' } } });
  onTestFinished(() => host.stop());
  host.define('raw', 'raw:1');
  const shim = await registerRawShim(host.runtime.address, 'raw:1');
  const random = randomFor('shim');
  for (let round = 0; round < 4 * SCALE; round++) {
    const outcome = host.simulate('raw', []).catch((error: unknown) => String(error));
    const call = await shim.receive();
    for (let count = 0; count < 15; count++) {
      const [type, seed] = random.pick([...SHIM_REQUESTS]);
      const input = mutate(seed, random);
      const { payload } = await shim.ask(call, type, input);
      if (BUG.test(String(payload))) throw failure(`request ${type}`, input, payload);
    }
    shim.complete(call);
    expect(await outcome).not.toEqual(expect.stringMatching(BUG));
  }
});

it('still orders and commits after all that', commitOne);
