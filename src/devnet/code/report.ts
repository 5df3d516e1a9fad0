import type { ReloadEvent } from './contract.js';

const MAX_NAMED_FILES = 3;
/** Where a failed step's own words begin. */
const QUOTATION = /: exit status \d+: /;

/** An event in words for a terminal, ending in a line break. */
export function describeReload(event: ReloadEvent): string {
  return `${event.name}: ${wordsFor(event)}\n`.replace(/[^\P{Cc}\n\t]/gu, '');
}

function wordsFor(event: ReloadEvent): string {
  switch (event.kind) {
    case 'building':
      return `${listOf(event.changed)} changed, building...`;
    case 'swapped':
      return `reloaded in ${(event.tookMs / 1000).toFixed(1)} s`;
    case 'failed': {
      const outcome = event.serving
        ? 'not reloaded, so the last good code goes on serving'
        : 'not running, so calls fail until this is mended and saved';
      const lines = event.problem.replace(QUOTATION, ':\n').split('\n');
      const quoted = lines.map((line) => `  ${line}`.trimEnd());
      return `${outcome}\n\n${quoted.join('\n')}\n`;
    }
  }
}

function listOf(files: readonly string[]): string {
  if (files.length === 0) return 'the folder';
  const named = files.slice(0, MAX_NAMED_FILES).join(', ');
  const others = files.length - MAX_NAMED_FILES;
  return others > 0 ? `${named} and ${others} more` : named;
}
