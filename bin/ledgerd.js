#!/usr/bin/env node
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { main } from '../dist/cli/main.js';

const { argv, env, stdout, stderr } = process;

// A reader that leaves early, such as `head`, is no failure of ours.
for (const stream of [stdout, stderr]) {
  stream.on('error', (error) => {
    if (error.code !== 'EPIPE') throw error;
  });
}

// `import` takes each file through the thread pool four times, where `require` simply reads it.
function preload(module) {
  if (process.features.require_module) createRequire(import.meta.url)(fileURLToPath(module));
}

process.exitCode = await main(argv.slice(2), {
  env,
  cwd: process.cwd(),
  stdout,
  stderr,
  preload,
  get stdin() {
    return process.stdin;
  },
});
