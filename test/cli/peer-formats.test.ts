import { describe, expect, it } from 'vitest';
import { describeResponse } from '../../src/admin/peer/chaincode.js';
import { definitionArgs } from '../../src/admin/peer/definition.js';
import { goJson } from '../../src/cli/peer/go-json.js';
import { parseCall, parseCollections, parseTransient } from '../../src/admin/peer/json-input.js';
import {
  QueryApprovedChaincodeDefinitionResult as Approved,
  QueryInstalledChaincodesResult as Installed,
} from '../../src/wire/pb/lifecycle.js';
import { Response } from '../../src/wire/pb/peer.js';

const NAMED = { channelId: 'c', name: 'n', version: '1.0', sequence: 1n };

describe('JSON output', () => {
  it('is what Fabric 2.5 prints for the same definition', () => {
    const collections = parseCollections(
      `[{"name": "c2", "policy": "OR('Org1MSP.member')", "endorsementPolicy": {"channelConfigPolicy": "/Channel/Application/Writers"}}]`,
    );
    const args = definitionArgs({
      ...NAMED,
      signaturePolicy: "OR('Org1MSP.peer')",
      initRequired: true,
      collections,
    });
    expect(goJson(Approved, Approved.create({ ...args, source: { unavailable: {} } }))).toBe(
      '{"sequence":1,"version":"1.0","validation_parameter":"ChkSCBIGCAESAggAGg0SCwoHT3JnMU1TUBAD",' +
        '"collections":{"config":[{"Payload":{"StaticCollectionConfig":{"name":"c2","member_orgs_policy":' +
        '{"Payload":{"SignaturePolicy":{"rule":{"Type":{"NOutOf":{"n":1,"rules":[{"Type":{"SignedBy":0}}]}}},' +
        '"identities":[{"principal":"CgdPcmcxTVNQ"}]}}},"maximum_peer_count":1,"endorsement_policy":' +
        '{"Type":{"ChannelConfigPolicyReference":"/Channel/Application/Writers"}}}}}]},' +
        '"init_required":true,"source":{"Type":{"Unavailable":{}}}}',
    );
  });

  it('indents, escapes and keeps large integers as Go does', () => {
    expect(goJson(Installed, Installed.create(), '\t')).toBe('{}');
    expect(
      goJson(
        Approved,
        Approved.create({ sequence: 2n ** 62n + 1n, version: '<', source: {} }),
        '\t',
      ),
    ).toBe(
      '{\n\t"sequence": 4611686018427387905,\n\t"version": "\\u003c",\n\t"source": {\n\t\t"Type": null\n\t}\n}',
    );
  });
});

describe('a response as text', () => {
  it('keeps to one line, whatever the payload', () => {
    const text = (payload: Buffer) => describeResponse(Response.create({ status: 200, payload }));
    expect(text(Buffer.from('é\n\x1b\\'))).toBe('status:200 payload:"é\\n\\x1b\\\\"');
    expect(text(Buffer.of(0x61, 0xff))).toBe('status:200 payload:"a\\xff"');
    expect(text(Buffer.of())).toBe('status:200');
  });
});

describe('JSON input', () => {
  it('reads a call in either form and any case', () => {
    expect(parseCall('{"Args":["f","a"]}')).toEqual(['f', 'a']);
    expect(parseCall('{"function":"f","ARGS":["a"]}')).toEqual(['f', 'a']);
  });

  it.each(['{}', '[]', '{"function":"f"}', '{"Args":[],"x":1}', '{"Args":[1]}', '{Args}'])(
    'refuses the call %s',
    (json) => {
      expect(() => parseCall(json)).toThrow(/chaincode (argument error|parameters)/);
    },
  );

  it('reads wrapped base64, and never quotes a secret', () => {
    expect(parseTransient('{"__proto__":"aG\\nk="}')).toEqual(
      new Map([['__proto__', Buffer.from('hi')]]),
    );
    for (const json of ['{"k":"hunter2"}', '{"k":hunter2}', '["hunter2"]']) {
      expect(() => parseTransient(json)).toThrow(/^error parsing transient string(?!.*hunter2)/);
    }
  });

  it('keeps a 64-bit blockToLive exact, and an explicit zero', () => {
    const json =
      '[{"name":"12345678901234567","blockToLive":18446744073709551615,"maxPeerCount":0}]';
    expect(parseCollections(json)).toMatchObject([
      { name: '12345678901234567', blockToLive: 2n ** 64n - 1n, maxPeerCount: 0 },
    ]);
  });

  it.each([
    ['{}', 'a list of collections'],
    ['[{"blockToLive":-1}]', 'blockToLive must be'],
    ['[{"maxPeerCount":1.5}]', 'maxPeerCount must be'],
    ['[{"memberOnlyRead":"true"}]', 'memberOnlyRead must be a boolean'],
  ])('refuses the collections %s', (json, phrase) => {
    expect(() => parseCollections(json)).toThrow(phrase);
  });
});
