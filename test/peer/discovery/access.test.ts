import { expect, test, vi } from 'vitest';
import { DiscoveryAccess } from '../../../src/peer/discovery/access.js';
import { createChannel } from '../../support/channel.js';
import { createOrganization } from '../../support/organizations.js';

const [org, stranger] = [createOrganization('Org1MSP'), createOrganization('Org9MSP')];
const accessWith = (settings = {}) =>
  new DiscoveryAccess(org.msp, { authCacheEnabled: true, authCacheMaxSize: 2, ...settings });

function request(signer, text = 'query') {
  const data = Buffer.from(text);
  return { identity: signer.serialized, data, signature: signer.sign(data) };
}

function watchedChannel() {
  const { config } = createChannel({ orgs: [org] });
  return { config, judged: vi.spyOn(config, 'admit') };
}

test('a verdict dies with the configuration', () => {
  const [access, asked] = [accessWith(), request(org.client)];
  expect(access.guard(asked)(watchedChannel().config)).toBeUndefined();
  const revoking = { ...org, mspConfig: org.mspConfigWith({ revoked: [org.client] }) };
  expect(access.guard(asked)(createChannel({ orgs: [revoking] }).config)).toContain('revoked');
});

test('a verdict holds for one signature and one scope', () => {
  const [access, asked, { config }] = [accessWith(), request(org.client), watchedChannel()];
  expect(access.guard(asked)(config)).toBeUndefined();
  expect(access.guard({ ...asked, data: Buffer.from('other') })(config)).toContain('not verify');
  expect(access.guard(asked)(undefined)).toContain("'Org1MSP.admin'");
});

test('the cache is bounded, and strangers take no room in it', () => {
  const [access, { config, judged }] = [accessWith(), watchedChannel()];
  const [first, ...others] = ['1', '2', '3'].map((text) => request(org.client, text));
  const refused = ['1', '2', '3'].map((text) => request(stranger.client, text));
  for (const asked of [first, ...refused, first]) access.guard(asked)(config);
  expect(judged).toHaveBeenCalledTimes(4);
  for (const asked of [...others, first]) access.guard(asked)(config);
  expect(judged).toHaveBeenCalledTimes(7);
});

test('without the cache, each request is judged, but only once', () => {
  const [access, { config, judged }] = [accessWith({ authCacheEnabled: false }), watchedChannel()];
  const asked = request(org.client);
  for (const guard of [access.guard(asked), access.guard(asked)])
    expect([guard(config), guard(config)]).toEqual([undefined, undefined]);
  expect(judged).toHaveBeenCalledTimes(2);
});
