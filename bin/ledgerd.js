#!/usr/bin/env node
import { main } from '../dist/program/main.js';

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
