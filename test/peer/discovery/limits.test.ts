import { expect, test, vi } from 'vitest';
import { inlineVerifier } from '../../../src/crypto/verifier.js';
import { serveDiscovery } from '../../../src/peer/discovery/service.js';
import { Request } from '../../../src/wire/pb/discovery.js';
import { SerializedIdentity } from '../../../src/wire/pb/msp.js';
import { createChannel } from '../../support/channel.js';
import { createOrganization } from '../../support/organizations.js';

const org = createOrganization('Org1MSP');
const { config } = createChannel({ orgs: [org] });
const channel = 'mychannel';

function service() {
  const [unary, warn, abort] = [vi.fn(), vi.fn(), new AbortController()];
  const members = { others: vi.fn(() => []), self: () => ({ externalEndpoint: '' }) };
  const ledger = { state: { getState: () => Promise.resolve(undefined) } };
  const joined = { id: channel, config, ledger, onCommit: () => () => undefined };
  const settings = { peer: { discovery: { enabled: true }, tls: {} } };
  serveDiscovery(
    { unary },
    { settings, msp: org.msp, verifier: inlineVerifier(), logging: { logger: () => ({ warn }) } },
    { channels: { get: () => joined }, membersOf: () => members },
  );
  const ask = (queries, clientIdentity = org.client.serialized) => {
    const payload = Request.encode({ authentication: { clientIdentity }, queries });
    const request = { payload, signature: org.client.sign(payload) };
    return unary.mock.calls[0][1](request, { remoteAddress: 'client:1', signal: abort.signal });
  };
  return { ask, warn, abort, members };
}

test('the queries of a client that has gone are dropped', async () => {
  const { ask, abort, members } = service();
  const answer = ask(Array(5).fill({ channel, peerQuery: {} }));
  abort.abort(new Error('gone'));
  await expect(answer).rejects.toThrow('gone');
  expect(members.others).toHaveBeenCalledTimes(1);
});

test('a refusal logs only so much of what a stranger sent', async () => {
  const { ask, warn } = service();
  const stranger = SerializedIdentity.encode({ mspid: 'x'.repeat(500_000) });
  const { results } = await ask([{ channel, configQuery: {} }], stranger);
  expect(results[0].error.content).toBe('access denied');
  expect(warn.mock.calls[0][0].length).toBeLessThan(5000);
});
