#!/usr/bin/env node
import { join } from 'node:path';
import { load } from './load.js';

const { main } = load(join(import.meta.dirname, '../dist/program/main.cjs'));
const { argv, env, stdout, stderr } = process;

// A reader that leaves early, such as `head`, is no failure of ours.
for (const stream of [stdout, stderr]) {
  stream.on('error', (error) => {
    if (error.code !== 'EPIPE') throw error;
  });
}

process.exitCode = await main(argv.slice(2), {
  env,
  cwd: process.cwd(),
  stdout,
  stderr,
  get stdin() {
    return process.stdin;
  },
});
