// One peer of the built program, in a process that a test can kill. It prints its operations address.
import { peerSettings } from '../../dist/peer/settings.js';
import { startPeer } from '../../dist/peer/start.js';
import { silentLogging } from '../../dist/runtime/logging/logger.js';

const [values, home] = process.argv.slice(2);
const host = { logging: silentLogging, env: {}, launchers: [] };
const peer = await startPeer(peerSettings(JSON.parse(values), home), host);
process.stdout.write(`operations at ${peer.operationsAddress}\n`);
// The pipe closes if the test's own process dies.
process.stdin.on('end', () => process.exit(1)).resume();
