import { createServer } from 'node:net';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import type { OrdererEndpoint } from '../../../src/channel/config.js';
import type { CommittedBlock, PeerChannel } from '../../../src/peer/channel.js';
import { Orderers } from '../../../src/peer/gateway/orderers.js';
import { type Patience, submit } from '../../../src/peer/gateway/submit.js';
import { listen } from '../../../src/runtime/address.js';
import { GrpcServer } from '../../../src/runtime/grpc/server.js';
import { Status as Code, type StatusError } from '../../../src/runtime/grpc/status.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import { Status } from '../../../src/wire/pb/common.js';
import { ErrorDetail, SubmitRequest } from '../../../src/wire/pb/gateway.js';
import { AtomicBroadcastService } from '../../../src/wire/pb/orderer.js';
import { Status as RpcStatus } from '../../../src/wire/pb/rpc.js';
import { createChannel } from '../../support/channel.js';
import { vacantAddress } from '../../support/live-network.js';

/** Answers as told, and like Fabric's orderer hangs up after a refusal. */
async function scriptedOrderer(
  answer: (text: string) => Status | Promise<Status>,
  at = '127.0.0.1:0',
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
      await responses.send({ status, info: 'scripted' });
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
    patience = undefined as Patience | undefined,
    addressOverrides = new Map<string, OrdererEndpoint>(),
  } = {},
) {
  let listener: ((block: CommittedBlock) => void) | undefined;
  const channel = {
    id: 'mychannel',
    config: createChannel({ ordererEndpoints: addresses }).config,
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

async function detailsOf(failing: Promise<void>) {
  const error = (await failing.catch((reason: unknown) => reason)) as StatusError;
  expect(error).toMatchObject({
    code: Code.UNAVAILABLE,
    message: 'no orderers could successfully process transaction',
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
