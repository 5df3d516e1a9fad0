// New blocks as server-sent events.
import type { HttpResponse } from '../runtime/http.js';
import { messageOf } from '../wire/errors.js';
import type { LiveEvents } from './api.js';
import type { Chain } from './chain.js';
import { blockSummary } from './views/block.js';

const MAX_BACKLOG_BLOCKS = 100;
const RECONNECT_DELAY_MS = 1000;

/** A browser that reads slowly holds back the peer's stream, so nothing piles up here. */
export async function liveBlocks(chain: Chain, from: number | undefined): Promise<HttpResponse> {
  const { first, height } = await chain.extent();
  const start = Math.max(Math.min(from ?? height, height), height - MAX_BACKLOG_BLOCKS, first);
  const headers = { 'Content-Type': 'text/event-stream' };
  return { status: 200, headers, stream: events(chain, start) };
}

async function* events(chain: Chain, start: number): AsyncGenerator<string> {
  yield `retry: ${RECONNECT_DELAY_MS}\n\n`;
  try {
    for await (const block of chain.blocks(start))
      yield `id: ${block.header.number}\n${event('block', blockSummary(block))}`;
    yield event('problem', { error: 'the peer ended its stream of blocks' });
  } catch (error) {
    yield event('problem', { error: messageOf(error) });
  }
}

/** JSON escapes line ends, so no text of the ledger can start an event of its own. */
function event<Name extends keyof LiveEvents>(name: Name, data: LiveEvents[Name]): string {
  return `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`;
}
