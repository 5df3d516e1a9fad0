import { Writable } from 'node:stream';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { Activity, statusLine } from '../../src/cli/display/progress.js';

const ERASE = '\r\x1b[K';

function activityOn(terminal: { isTTY: boolean; columns?: number }, term = 'xterm') {
  const [drawn, reported]: [string[], string[]] = [[], []];
  const stream = new Writable({
    write: (chunk: Buffer, _, done) => (drawn.push(chunk.toString()), done()),
  });
  const line = statusLine(Object.assign(stream, terminal), term);
  return { drawn, reported, activity: new Activity(line, (text) => reported.push(text)) };
}

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

describe('progress', () => {
  it.each([true, false])('shows nothing of quick work (terminal: %s)', (isTTY) => {
    const { activity, drawn, reported } = activityOn({ isTTY });
    activity.begin('Connecting');
    vi.advanceTimersByTime(900);
    activity.end();
    expect([drawn, reported, vi.getTimerCount()]).toEqual([[], [], 0]);
  });

  it('redraws one line that fits the terminal, and wipes it', () => {
    const { activity, drawn, reported } = activityOn({ isTTY: true, columns: 24 });
    activity.begin('Connecting');
    vi.advanceTimersByTime(2000);
    expect(drawn.at(-1)).toBe(`${ERASE}⠋ Connecting (2s)`);
    activity.begin('Packing a\nfolder with a long name');
    vi.advanceTimersByTime(1000);
    activity.end();
    expect(drawn.slice(-3)).toEqual([ERASE, `${ERASE}⠋ Packing a folder with`, ERASE]);
    expect(reported).toEqual([]);
  });

  it.each([
    [false, 'xterm'],
    [true, 'dumb'],
  ])('reports every ten seconds where it cannot redraw (%s, %s)', (isTTY, term) => {
    const { activity, drawn, reported } = activityOn({ isTTY }, term);
    activity.begin('Waiting');
    vi.advanceTimersByTime(25_000);
    activity.end();
    expect([drawn, reported]).toEqual([[], ['Waiting (10s)', 'Waiting (20s)']]);
  });
});
