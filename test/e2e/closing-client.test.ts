import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { GrpcServer } from '../../src/runtime/grpc/server.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { Empty, GossipService } from '../../src/wire/pb/gossip.js';
import { inProject, launch } from '../support/processes.js';
import { tlsAuthority } from '../support/runtime.js';

const built = (path) => JSON.stringify(pathToFileURL(inProject(`dist/${path}`)));

const CLIENT = `
  import { dial } from ${built('runtime/grpc/client.js')};
  import { GossipService } from ${built('wire/pb/gossip.js')};
  const { ADDRESS: address, ROOT } = process.env;
  for (let round = 0; round < 5; round++) {
    const client = await dial({ address, tls: { roots: [Buffer.from(ROOT)] } });
    await client.unary(GossipService.ping, {});
    client.close();
    for (let tick = 0; tick < 10; tick++) await new Promise(process.nextTick);
    gc();
    gc();
  }
`;

/** Has glibc spoil freed memory, so that using it is a crash every time. */
const SPOILING = { MALLOC_PERTURB_: '165', GLIBC_TUNABLES: 'glibc.malloc.tcache_count=0' };

test('a client survives a garbage collection just after it closes, within the read of its answer', async () => {
  const { root, issue } = tlsAuthority('example.com');
  const tls = { keyPair: issue(), clientAuthRequired: false, clientRoots: [] };
  const server = new GrpcServer({ address: '127.0.0.1:0', setting: '', tls, logger: silentLogger });
  onTestFinished(() => server.stop(0));
  server.unary(GossipService.ping, () => Empty.create({}));
  const env = { ...SPOILING, ADDRESS: await server.listen(), ROOT: String(root) };
  const flags = ['--expose-gc', '--input-type=module', '--eval', CLIENT];
  expect(await launch(process.execPath, flags, { env }).ended).toMatchObject({
    code: 0,
    stderr: '',
  });
});
