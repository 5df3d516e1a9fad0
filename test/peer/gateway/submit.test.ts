import { createServer } from 'node:net';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { dialOrderingOf } from '../../../src/admin/peer/ordering.js';
import type { OrdererEndpoint } from '../../../src/channel/config.js';
import type { CommittedBlock, PeerChannel } from '../../../src/peer/channel.js';
import { Orderers } from '../../../src/peer/gateway/orderers.js';
import { type Patience, submit } from '../../../src/peer/gateway/submit.js';
import { Backlog } from '../../../src/peer/gateway/submit-to-all.js';
import { listen } from '../../../src/runtime/address.js';
import { GrpcServer } from '../../../src/runtime/grpc/server.js';
import { Status as Code, type StatusError } from '../../../src/runtime/grpc/status.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import { Status } from '../../../src/wire/pb/common.js';
import { ErrorDetail, SubmitRequest } from '../../../src/wire/pb/gateway.js';
import { AtomicBroadcastService } from '../../../src/wire/pb/orderer.js';
import { Status as RpcStatus } from '../../../src/wire/pb/rpc.js';
import { bftChannel } from '../../support/bft-blocks.js';
import { createChannel } from '../../support/channel.js';
import { vacantAddress } from '../../support/live-network.js';

/** Answers as told, and like Fabric's orderer hangs up after a refusal. */
async function scriptedOrderer(
  answer: (text: string) => Status | Promise<Status>,
  at = '127.0.0.1:0',
  info = 'scripted',
) {
  const seen = { streams: 0, open: 0, texts: [] as string[] };
  const server = new GrpcServer({ address: at, setting: 'test', logger: silentLogger });
  server.duplex(AtomicBroadcastService.broadcast, async (requests, responses, { signal }) => {
    seen.streams++;
    seen.open++;
    signal.addEventListener('abort', () => seen.open--);
    for await (const { payload } of requests) {
      seen.texts.push(payload.toString());
      const status = await answer(payload.toString());
      await responses.send({ status, info });
      if (status !== Status.SUCCESS) return;
    }
  });
  const stop = () => server.stop(0);
  onTestFinished(stop);
  return { address: await server.listen(), seen, stop };
}

function gatewayTo(
  addresses: string[],
  {
    timeoutMs = 30_000,
    consenters = 0,
    patience = undefined as Patience | undefined,
    addressOverrides = new Map<string, OrdererEndpoint>(),
  } = {},
) {
  let listener: ((block: CommittedBlock) => void) | undefined;
  const channel = {
    id: 'mychannel',
    config: consenters
      ? bftChannel(consenters, { ordererEndpoints: addresses }).config
      : createChannel({ ordererEndpoints: addresses }).config,
    onCommit: (added: typeof listener) => ((listener = added), () => (listener = undefined)),
  };
  const orderers = new Orderers({ tls: undefined, addressOverrides, connectTimeoutMs: 30_000 });
  onTestFinished(() => orderers.close());
  const options = {
    channels: { get: () => channel as unknown as PeerChannel },
    orderers,
    timeoutMs,
    patience,
    logger: silentLogger,
  };
  return {
    send(text = 'tx') {
      const preparedTransaction = { payload: Buffer.from(text), signature: Buffer.of(1) };
      return submit(SubmitRequest.create({ preparedTransaction }), new AbortController(), options);
    },
    reconfigure(ordererEndpoints: string[]) {
      channel.config = createChannel({ ordererEndpoints }).config;
      listener?.({ configChanged: true } as CommittedBlock);
    },
  };
}

async function detailsOf(
  failing: Promise<void>,
  message = 'no orderers could successfully process transaction',
) {
  const error = (await failing.catch((reason: unknown) => reason)) as StatusError;
  expect(error).toMatchObject({
    code: Code.UNAVAILABLE,
    message,
  });
  const { details } = RpcStatus.decode(error.trailers.get('grpc-status-details-bin') as Buffer);
  return details.map(({ value }) => ErrorDetail.decode(value));
}

const accept = () => Status.SUCCESS;
const never = () => new Promise<Status>(() => undefined);

/** Makes the first address the first to be tried. */
function inOrder() {
  const random = vi.spyOn(Math, 'random').mockReturnValue(0);
  onTestFinished(() => random.mockRestore());
}

describe('Submit, when an orderer stalls', () => {
  const FOREVER = 3_600_000;
  const after = (silenceMs: number) => ({
    timeoutMs: FOREVER,
    patience: { connectMs: FOREVER, silenceMs },
  });

  it('passes over one that does not finish connecting', async () => {
    inOrder();
    const mute = createServer((socket) => socket.on('error', () => undefined).resume());
    onTestFinished(() => void mute.close());
    const address = await listen(mute, { address: '127.0.0.1:0', setting: 'test' }, silentLogger);
    const good = await scriptedOrderer(accept);
    await gatewayTo([address, good.address], { timeoutMs: FOREVER }).send();
    expect(good.seen.texts).toEqual(['tx']);
  });

  it('asks another as well, and spares later transactions the wait', async () => {
    inOrder();
    const [stalled, good] = [await scriptedOrderer(never), await scriptedOrderer(accept)];
    const { send } = gatewayTo([stalled.address, good.address], after(100));
    await send('a');
    await send('b');
    expect(good.seen.texts).toEqual(['a', 'b']);
    expect(stalled.seen.texts).not.toContain('b');
  });

  it('takes its late answer when the others have failed', async () => {
    inOrder();
    const leaderless = await scriptedOrderer(() => Status.SERVICE_UNAVAILABLE);
    const late = await scriptedOrderer(async () => {
      const { seen } = leaderless;
      await vi.waitUntil(() => seen.streams > 0 && seen.open === 0, { timeout: 30_000 });
      return Status.SUCCESS;
    });
    await gatewayTo([late.address, leaderless.address], after(100)).send();
    expect(leaderless.seen.texts).toEqual(['tx']);
  });

  it('sends no second copy while it is answering others', async () => {
    inOrder();
    const busy = await scriptedOrderer((text) => (text === 'slow' ? never() : Status.SUCCESS));
    const other = await scriptedOrderer(accept);
    const { send } = gatewayTo([busy.address, other.address], after(2000));
    await send('first');
    void send('slow').catch(() => undefined);
    for (const until = Date.now() + 2700; Date.now() < until;) {
      await send('quick');
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
    expect(other.seen.texts).toEqual([]);
  });

  it('reports each one when all stay silent', async () => {
    const orderers = [await scriptedOrderer(never), await scriptedOrderer(never)];
    const { send } = gatewayTo(
      orderers.map(({ address }) => address),
      { timeoutMs: 200 },
    );
    const messages = (await detailsOf(send())).map(({ message }) => message);
    expect(messages).toEqual(Array(2).fill('no answer in 200ms (deadline exceeded)'));
  });
});

describe('Submit', () => {
  it('passes over orderers that are down or have no leader', async () => {
    const [leaderless, good] = [
      await scriptedOrderer(() => Status.SERVICE_UNAVAILABLE),
      await scriptedOrderer(accept),
    ];
    const { send } = gatewayTo([await vacantAddress(), leaderless.address, good.address]);
    for (let i = 0; i < 10; i++) await send(`${i}`);
    expect(good.seen.texts.join('')).toBe('0123456789');
    expect(good.seen.streams).toBe(1);
  });

  it('offers a refused transaction to no other orderer', async () => {
    const orderers = [
      await scriptedOrderer(() => Status.FORBIDDEN),
      await scriptedOrderer(() => Status.FORBIDDEN),
    ];
    await expect(gatewayTo(orderers.map(({ address }) => address)).send()).rejects.toMatchObject({
      code: Code.ABORTED,
      message: 'received unsuccessful response from orderer: status=FORBIDDEN, info=scripted',
    });
    expect(orderers.flatMap(({ seen }) => seen.texts)).toHaveLength(1);
  });

  it("keeps one client's refusal from touching another's transaction", async () => {
    const { address } = await scriptedOrderer((text) =>
      text === 'bad' ? Status.BAD_REQUEST : Status.SUCCESS,
    );
    const { send } = gatewayTo([address]);
    for (let round = 0; round < 3; round++) {
      const outcomes = await Promise.allSettled(['a', 'bad', 'b', 'c'].map((text) => send(text)));
      expect(outcomes.map(({ status }) => status)).toEqual([
        'fulfilled',
        'rejected',
        'fulfilled',
        'fulfilled',
      ]);
    }
  });

  it('says what went wrong with each orderer', async () => {
    const [leaderless, down] = [
      await scriptedOrderer(() => Status.SERVICE_UNAVAILABLE),
      await vacantAddress(),
    ];
    const details = await detailsOf(gatewayTo([leaderless.address, down]).send());
    const messages = new Map(details.map(({ address, message }) => [address, message]));
    expect(details.map(({ mspId }) => mspId)).toEqual(['OrdererMSP', 'OrdererMSP']);
    expect(messages.get(leaderless.address)).toContain('status=SERVICE_UNAVAILABLE');
    expect(messages.get(down)).toContain('connection refused');
  });

  it('gives up on an orderer that never answers', async () => {
    const { address } = await scriptedOrderer(() => new Promise(() => undefined));
    const [detail] = await detailsOf(gatewayTo([address], { timeoutMs: 50 }).send());
    expect(detail?.message).toBe('no answer in 50ms (deadline exceeded)');
  });

  it('dials the override in place of the configured address', async () => {
    const [real, configured] = [
      await scriptedOrderer(() => Status.SERVICE_UNAVAILABLE),
      await vacantAddress(),
    ];
    const addressOverrides = new Map([[configured, { address: real.address, tlsRoots: [] }]]);
    const [detail] = await detailsOf(gatewayTo([configured], { addressOverrides }).send());
    expect(detail?.address).toBe(`${real.address} (mapped from ${configured})`);
    expect(real.seen.texts).toEqual(['tx']);
  });

  it('follows the configuration, letting a transaction in flight finish', async () => {
    let release: (status: Status) => void = () => undefined;
    const before = await scriptedOrderer(() => new Promise((resolve) => (release = resolve)));
    const after = await scriptedOrderer(accept);
    const { send, reconfigure } = gatewayTo([before.address]);
    const inFlight = send('old');
    await vi.waitUntil(() => before.seen.texts.length === 1, { timeout: 30_000 });
    reconfigure([after.address]);
    await send('new');
    release(Status.SUCCESS);
    await inFlight;
    expect([before.seen.texts, after.seen.texts]).toEqual([['old'], ['new']]);
    await vi.waitUntil(() => before.seen.open === 0, { timeout: 30_000 });
  });

  it('reconnects to an orderer that was restarted', async () => {
    const first = await scriptedOrderer(accept);
    const { send } = gatewayTo([first.address]);
    await send();
    await first.stop();
    const second = await scriptedOrderer(accept, first.address);
    await vi.waitFor(() => send('again'), { timeout: 30_000 });
    expect(second.seen.texts).toEqual(['again']);
  });
});

describe('on a BFT channel', () => {
  const NO_QUORUM =
    'insufficient number of orderers could successfully process transaction to satisfy quorum requirement';
  const refuse = () => Status.FORBIDDEN;
  const cluster = async (...answers: Parameters<typeof scriptedOrderer>[0][]) => {
    const orderers = await Promise.all(answers.map((answer) => scriptedOrderer(answer)));
    return { orderers, addresses: orderers.map(({ address }) => address) };
  };
  const knowing = (how: string) =>
    scriptedOrderer(
      () => Status.SERVICE_UNAVAILABLE,
      undefined,
      `failed to submit request: request already ${how}`,
    );

  it.each([
    ['says nothing', never],
    ['refuses', refuse],
  ])('Submit goes to all, and succeeds though one %s', async (_, faulty) => {
    const { orderers, addresses } = await cluster(faulty, accept, accept, accept);
    await gatewayTo(addresses, { consenters: 4, timeoutMs: 3_600_000 }).send();
    await vi.waitFor(() => expect(orderers.flatMap(({ seen }) => seen.texts)).toHaveLength(4), {
      timeout: 30_000,
    });
  });

  it('Submit fails as soon as no quorum is left, with what each said', async () => {
    const { addresses } = await cluster(refuse, never, accept);
    const down = await vacantAddress();
    const { send } = gatewayTo([...addresses, down], { consenters: 4, timeoutMs: 3_600_000 });
    const details = await detailsOf(send(), NO_QUORUM);
    expect(details.map(({ address }) => address).sort()).toEqual([addresses[0], down].sort());
    expect(details.map(({ message }) => message).join()).toMatch(/status=FORBIDDEN, info=scripted/);
  });

  it('Submit needs five of seven', async () => {
    const four = [accept, accept, accept, accept];
    const fifth = (text: string) => (text === 'good' ? accept() : refuse());
    const { addresses } = await cluster(...four, fifth, refuse, refuse);
    const { send } = gatewayTo(addresses, { consenters: 7 });
    await send('good');
    expect(await detailsOf(send('bad'), NO_QUORUM)).toHaveLength(3);
  });

  it('Submit counts an orderer that has the transaction already', async () => {
    const { addresses } = await cluster(accept, refuse);
    const others = [await knowing('exists'), await knowing('processed')].map((it) => it.address);
    await expect(gatewayTo([...addresses, ...others], { consenters: 4 }).send()).resolves.toBe(
      undefined,
    );
  });

  it('Submit makes do with the one address that a channel names', async () => {
    const { orderers, addresses } = await cluster(accept);
    await gatewayTo(addresses, { consenters: 4 }).send();
    expect(orderers[0].seen.texts).toEqual(['tx']);
  });

  it('Submit spares an orderer that is far behind, unless the quorum needs it', async () => {
    const size = (text: string) => (text.length > 100 ? never() : accept());
    const picky = (text: string) => (text === 'needed' ? refuse() : accept());
    const { orderers, addresses } = await cluster(size, picky, accept, accept);
    const { send } = gatewayTo(addresses, { consenters: 4 });
    const limit = vi.spyOn(Backlog.prototype, 'add');
    onTestFinished(() => limit.mockRestore());
    await send('x'.repeat(101));
    const [behind] = limit.mock.contexts as Backlog[];
    for (let count = 1; count < 1024; count++) behind.add(limit.mock.calls[0][0]);
    await send('spared');
    await send('needed');
    expect(orderers[0].seen.texts.filter((text) => text.length < 100)).toEqual(['needed']);
  });

  it('does not keep the streams that an orderer leaves open after a refusal', async () => {
    const streams = { opened: 0, closed: 0 };
    const server = new GrpcServer({ address: '127.0.0.1:0', setting: '', logger: silentLogger });
    server.duplex(AtomicBroadcastService.broadcast, async (requests, responses, { signal }) => {
      streams.opened++;
      const cancelled = new Promise((resolve) => signal.addEventListener('abort', resolve));
      await requests.next();
      await responses.send({ status: Status.SERVICE_UNAVAILABLE });
      await cancelled;
      streams.closed++;
    });
    onTestFinished(() => server.stop(0));
    const { addresses } = await cluster(accept, accept, accept);
    const { send } = gatewayTo([await server.listen(), ...addresses], { consenters: 4 });
    for (let count = 0; count < 5; count++) await send();
    await vi.waitFor(() => expect(streams).toEqual({ opened: 5, closed: 5 }), { timeout: 10_000 });
  });

  describe('a command that names no orderer', () => {
    const envelope = { payload: Buffer.from('tx'), signature: Buffer.of(1) };
    const send = async (ordererEndpoints: string[], enough: 'one' | 'quorum' = 'quorum') => {
      const { config } = bftChannel(4, { ordererEndpoints });
      const ordering = await dialOrderingOf({ connectTimeoutMs: 30_000 }, config, enough);
      await ordering.send(envelope).finally(() => ordering.close());
    };

    it('sends to all, and does not wait long for one that says nothing', async () => {
      const { orderers, addresses } = await cluster(never, accept, accept);
      await send([...addresses, (await knowing('exists')).address]);
      expect(orderers.slice(1).flatMap(({ seen }) => seen.texts)).toEqual(['tx', 'tx']);
    });

    it('makes do with the one orderer that it can reach', async () => {
      const { orderers, addresses } = await cluster(accept);
      const away = [await vacantAddress(), await vacantAddress(), 'nonsense'];
      await send([...away, ...addresses]);
      expect(orderers[0].seen.texts).toEqual(['tx']);
      await expect(send(away)).rejects.toThrow(/none of the channel's 3 .* reached .* -o flag/);
    });

    it('is not failed by orderers that are out of service, or by one refusal', async () => {
      const busy = () => Status.SERVICE_UNAVAILABLE;
      const { orderers, addresses } = await cluster(accept, busy, busy, refuse);
      await send(addresses);
      expect(orderers[0].seen.texts).toEqual(['tx']);
      await expect(send(addresses.slice(1))).rejects.toThrow(/none of .* accepted it/);
    });

    it('fails if refusals leave no quorum, though one acceptance does for an update', async () => {
      const { addresses } = await cluster(accept, accept, refuse, refuse);
      await expect(send(addresses)).rejects.toThrow(/refused it .*FORBIDDEN/);
      await send(addresses, 'one');
    });
  });
});
