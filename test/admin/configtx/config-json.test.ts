import { describe, expect, it } from 'vitest';
import { fromDeepJson } from '../../../src/admin/config-json/from-json.js';
import { formatJson, toDeepJson } from '../../../src/admin/config-json/to-json.js';
import { Block, ChannelHeader, Envelope } from '../../../src/wire/pb/common.js';
import { Config } from '../../../src/wire/pb/config.js';
import { computeUpdate, createChannel, signUpdate } from '../../support/channel.js';

const { genesis, config, ordererOrg } = createChannel();

const configWith = (values: object) => ({ channel_group: { values } });

describe('the deep JSON form', () => {
  it('gives back the very bytes of a genesis block and of a signed update', () => {
    const blockJson: unknown = JSON.parse(formatJson(toDeepJson(Block, genesis)));
    expect(Block.encode(fromDeepJson(Block, blockJson))).toEqual(Block.encode(genesis));
    const update = signUpdate(
      computeUpdate(config, (root) => root.values.delete('HashingAlgorithm')),
      [ordererOrg.admin],
    );
    const json = toDeepJson(Envelope, update);
    expect(json).toMatchObject({
      payload: { data: { config_update: { channel_id: 'mychannel' } } },
    });
    expect(fromDeepJson(Envelope, json)).toEqual(update);
  });

  it.each([
    [0, '2030-01-01T00:00:00Z'],
    [120_000_000, '2030-01-01T00:00:00.120Z'],
    [1000, '2030-01-01T00:00:00.000001Z'],
    [1, '2030-01-01T00:00:00.000000001Z'],
  ])('writes %d nanoseconds as %s, and 64-bit numbers as text', (nanos, timestamp) => {
    const epoch = 2n ** 64n - 1n;
    const header = ChannelHeader.create({ epoch, timestamp: { seconds: 1_893_456_000n, nanos } });
    const json = toDeepJson(ChannelHeader, header);
    expect(json).toMatchObject({ timestamp, epoch: '18446744073709551615', extension: null });
    expect(fromDeepJson(ChannelHeader, json)).toEqual(header);
  });

  it('leaves a value of an unknown kind as base64', () => {
    const json = configWith({ Novel: { value: 'AQI=' } });
    expect(toDeepJson(Config, fromDeepJson(Config, json))).toMatchObject(json);
  });

  it.each([
    [[], 'common.Config must be an object'],
    [{ sequnce: 1 }, 'has no field "sequnce"'],
    [{ sequence: -1 }, 'common.Config.sequence must be a whole number from 0'],
    [configWith({ Novel: { value: {} } }), 'values.Novel.value must be base64 text'],
    [configWith({ Endpoints: { value: { addresses: 'a' } } }), 'addresses must be an array'],
    [
      configWith({ ConsensusType: { value: { state: 'X' } } }),
      'one of STATE_NORMAL, STATE_MAINTENANCE',
    ],
  ])('says what is wrong with %j', (json, message) => {
    expect(() => fromDeepJson(Config, json)).toThrow(message);
  });
});
