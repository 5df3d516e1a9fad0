import { readFileSync } from 'node:fs';
import { inProject } from '../../support/processes.js';

/** The arguments of each `keyword` instruction in a stage, after those of the stages it is built on. */
export function instructions(stage: string, keyword: string): string[] {
  const text = readFileSync(inProject('Dockerfile'), 'utf8').replaceAll('\\\n', ' ');
  const body = text.split(/^FROM /m).find((it) => it.match(/^\S+ AS (\S+)/)?.[1] === stage);
  if (!body) return [];
  const own = body.split('\n').filter((line) => line.startsWith(`${keyword} `));
  const inherited = instructions(body.split(' ')[0], keyword);
  return [...inherited, ...own.map((line) => line.slice(keyword.length + 1))];
}

/** What a container of a stage starts with. */
export function imageOf(stage: string) {
  const last = (keyword) => JSON.parse(instructions(stage, keyword).at(-1)?.match(/\[.*/) ?? null);
  if (!last('CMD')) throw new Error(`the Dockerfile has no image named ${stage}`);
  return {
    env: Object.fromEntries(instructions(stage, 'ENV').map((it) => it.split('='))),
    command: last('CMD'),
    healthCheck: last('HEALTHCHECK'),
  };
}
