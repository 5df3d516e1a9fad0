// The program of a contract's thread: the official shim, and a way to ask it to end.
import { createRequire } from 'node:module';
import { parentPort } from 'node:worker_threads';

// In a thread, this ends the thread alone.
parentPort?.once('message', () => process.exit(0)).unref();
createRequire(import.meta.url)('fabric-shim/cli.js');
