import { expect, onTestFinished, test, vi } from 'vitest';
import type { Member, Mesh } from '../../../src/peer/gossip/mesh.js';
import { Puller } from '../../../src/peer/gossip/pull.js';
import { GossipMessage, PullMsgType } from '../../../src/wire/pb/gossip.js';

const settings = {
  pullInterval: 4000,
  pullPeerNum: 3,
  digestWaitTime: 1000,
  responseWaitTime: 2000,
};

test('a peer that is first to offer an item, and never sends it, cannot keep it away', () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const sources = [{ id: 'quick' }, { id: 'honest' }] as Member[];
  const handlers = new Map<string, (received: unknown) => void>();
  const hellos = new Map<string, GossipMessage>();
  const mesh: Pick<Mesh, 'on' | 'send'> = {
    on: (kind, handler) => (handlers.set(kind, handler as () => void), vi.fn()),
    send: ({ payload }, [{ id }]) => void hellos.set(id, GossipMessage.decode(payload)),
  };
  const items = {
    sources: () => sources,
    offer: () => new Map(),
    wants: () => true,
    take: vi.fn(),
  };
  const puller = new Puller(mesh, settings, { type: PullMsgType.IDENTITY_MSG, ...items });
  onTestFinished(() => puller.stop());

  function askedInNextRound() {
    vi.advanceTimersByTime(settings.pullInterval);
    const asked: string[] = [];
    for (const from of sources) {
      const message = hellos.get(from.id)!;
      const content = { ...message.hello, digests: [Buffer.from('item')] };
      handlers.get('dataDig')!({ content, message, from, reply: () => asked.push(from.id) });
    }
    return asked;
  }
  expect(askedInNextRound()).toEqual(['quick']);
  expect(askedInNextRound()).toEqual(['quick', 'honest']);
});
