import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
// Compiled here, so that the first test is not charged for it.
import '../../src/admin/doctor.js';
import type { Finding } from '../../src/checks/findings.js';
import { ledgerd } from '../support/config-command.js';

export const daysFromNow = (days: number) => new Date(Date.now() + days * 86_400_000);
export const LAPSED = { notBefore: new Date('2020-01-01'), notAfter: new Date('2021-01-01') };

export function put(dir: string, files: Record<string, Buffer | string>) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
}

/** Runs the command, and gives each problem as one line, with paths from `home`. */
export async function doctor(home: string, args: string[], env: Record<string, string> = {}) {
  const { code, stdout, stderr } = await ledgerd(home, ['doctor', ...args, '--json'], env);
  expect(stderr).toBe('');
  const { findings } = JSON.parse(stdout) as { findings: Finding[] };
  const line = ({ severity, check, file, message, remedy }: Finding) =>
    `${severity} ${check} ${file}: ${message} => ${remedy}`.replaceAll(`${home}/`, '');
  const faults = findings.filter(({ severity }) => severity !== 'ok');
  for (const { file, remedy } of faults) expect([file, remedy]).not.toContain('');
  expect(code).toBe(faults.some(({ severity }) => severity === 'error') ? 1 : 0);
  return { problems: faults.map(line), all: findings.map(line).join('\n') };
}

export const matching = (...patterns: RegExp[]): unknown[] =>
  patterns.map((pattern): unknown => expect.stringMatching(pattern));
