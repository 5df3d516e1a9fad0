import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { inProject, launch } from '../support/processes.js';

const CHILD = pathToFileURL(inProject('dist/peer/chaincode/launch/child.js'));

test.each([
  ['heeds', ''],
  ['ignores', "process.on('SIGTERM', () => {});"],
])('chaincode that %s SIGTERM does not outlive a peer that is killed', async (_, handler) => {
  // The chaincode holds a socket, which closes when it ends.
  const server = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  const chaincode = `${handler} net.connect(${port}, '127.0.0.1').resume()`;
  const peer = launch(process.execPath, [
    '--input-type=module',
    '-e',
    `import { Child } from ${JSON.stringify(CHILD)};
     new Child(process.execPath, ['-e', ${JSON.stringify(chaincode)}], {}, console);
     console.log('launched');`,
  ]);
  const [[socket]] = await Promise.all([once(server, 'connection'), peer.waitFor(/launched/)]);
  onTestFinished(() => socket.destroy());
  const closed = once(socket.resume(), 'close');
  await peer.kill('SIGKILL');
  await expect(closed).resolves.toEqual([false]);
});
