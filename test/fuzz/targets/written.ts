// What people write: files, flags and settings.
import { loadProfile } from '../../../src/admin/configtx/file.js';
import { parseCryptoConfig } from '../../../src/admin/cryptogen/config.js';
import { renderName } from '../../../src/admin/cryptogen/name-template.js';
import { parseEndpoint } from '../../../src/admin/governance/forms.js';
import { findSetting } from '../../../src/admin/governance/paths.js';
import { parseCall, parseCollections, parseTransient } from '../../../src/admin/peer/json-input.js';
import { maskDatasource, parseDatasource } from '../../../src/ca/store/datasource.js';
import { StoreError } from '../../../src/ca/store/store.js';
import { decodeAttributes } from '../../../src/ca/store/values.js';
import { readDevFile } from '../../../src/cli/dev/file.js';
import { parseUnitSettings } from '../../../src/msp/folder-config.js';
import { MspError } from '../../../src/msp/identity.js';
import { loadOrdererSettings } from '../../../src/orderer/settings.js';
import { loadPeerSettings } from '../../../src/peer/settings.js';
import { PolicyError } from '../../../src/policy/policy.js';
import { splitAddress } from '../../../src/runtime/address.js';
import { patternFormat } from '../../../src/runtime/logging/pattern.js';
import { LogSpec } from '../../../src/runtime/logging/spec.js';
import { timeFormatter } from '../../../src/runtime/logging/time-layout.js';
import { parseByteSize } from '../../../src/runtime/settings/byte-size.js';
import { parseDuration } from '../../../src/runtime/settings/duration.js';
import { parseYaml } from '../../../src/runtime/yaml.js';
import { decodeJsonText, parseJson } from '../../../src/wire/json.js';
import { decodeAsGo, decodeText } from '../../../src/wire/text.js';
import { createChannel, groupAt } from '../../support/channel.js';
import { createOrganization } from '../../support/organizations.js';
import type { Target } from '../run.js';
import { DOCUMENT, POLICY, file, ignore, json, text } from './shapes.js';

const org = createOrganization('Org1MSP');
const { config } = createChannel({ orgs: [org] });
const CONFIGTX = `
Policies: &all
  Readers: &one {Type: Signature, Rule: "OR('A.member')"}
  Writers: *one
  Admins: {Type: ImplicitMeta, Rule: MAJORITY Admins}
Profiles:
  P:
    Capabilities: {V3_0: yes}
    Policies: *all
    Application: {Organizations: [], ACLs: {peer/Propose: Admins}, Policies: {<<: *all}}
    Orderer:
      OrdererType: solo
      BatchTimeout: 2s
      BatchSize: {MaxMessageCount: 10, AbsoluteMaxBytes: 99 MB}
      Policies: {<<: *all, BlockValidation: *one}
`;

export const WRITTEN: Record<string, Target> = {
  text: {
    seeds: ['\ufeffé\r\n', Buffer.from('\ufeffé\r\n', 'utf16le')],
    parse: (input) => [decodeText(input), decodeAsGo(input)],
  },
  JSON: {
    seeds: [DOCUMENT],
    parse: (input) => parseJson(decodeJsonText(input)),
    refusals: [SyntaxError],
  },
  YAML: { ...text((it) => parseYaml(it, 'a.yaml'), [CONFIGTX], Error), share: 0.2 },
  'configtx.yaml': file('configtx.yaml', CONFIGTX, (cwd) =>
    loadProfile('P', { configPath: cwd, cwd, env: {}, warn: ignore }),
  ),
  'core.yaml': file(
    'core.yaml',
    json({
      peer: { id: 'a', maxRecvMsgSize: 9, gossip: { bootstrap: ['a:1'], pullInterval: '4s' } },
      chaincode: { externalBuilders: [{ name: 'a', path: 'b', propagateEnvironment: ['C'] }] },
    }),
    (cwd) => loadPeerSettings({ cwd, env: { FABRIC_CFG_PATH: cwd } }),
  ),
  'orderer.yaml': file(
    'orderer.yaml',
    json({
      General: { ListenPort: 1, TLS: { RootCAs: ['a'] }, Keepalive: { ServerTimeout: '2s' } },
    }),
    (cwd) => loadOrdererSettings({ cwd, env: { FABRIC_CFG_PATH: cwd } }),
  ),
  'ledgerd.yaml': file(
    'ledgerd.yaml',
    json({ organizations: [{ name: 'A', peers: 2 }], orderers: 3, channels: [{ name: 'c' }] }),
    (_, path) => readDevFile(path),
  ),
  'crypto-config.yaml': {
    ...text(
      (it) => parseCryptoConfig(it, 'a.yaml', ignore),
      [
        json({
          PeerOrgs: [
            {
              Name: 'A',
              Domain: 'a',
              Specs: [{ Hostname: 'h', SANS: ['s'] }],
              Users: { Count: 1 },
            },
          ],
        }),
      ],
      Error,
    ),
    share: 0.2,
  },
  "an MSP's config.yaml": {
    ...text(
      (it) => parseUnitSettings(it, 'config.yaml'),
      [
        json({
          NodeOUs: { Enable: true, PeerOUIdentifier: { OrganizationalUnitIdentifier: 'p' } },
        }),
      ],
      MspError,
    ),
    share: 0.2,
  },
  'name template': text(
    (it) => renderName(it, { A: 'a', N: 1 }),
    ['{{.A}}-{{printf "%02d" .N}}'],
    Error,
  ),
  'chaincode call': text(parseCall, [json({ function: 'f', Args: ['a'] })], Error, SyntaxError),
  'transient data': text(parseTransient, [json({ a: 'YQ==' })], Error, SyntaxError),
  collections: text(
    parseCollections,
    [
      json([
        {
          name: 'a',
          policy: "OR('A.member')",
          blockToLive: 3,
          endorsementPolicy: { signaturePolicy: POLICY },
        },
      ]),
    ],
    Error,
    SyntaxError,
    PolicyError,
  ),
  'setting path': {
    ...text(
      (it) => findSetting(groupAt(config.proto.channelGroup), it),
      ['Orderer/BatchSize'],
      Error,
    ),
    share: 0.2,
  },
  address: text((it) => [splitAddress(it), parseEndpoint(it)], ['a.b:7051', '[::1]:1'], Error),
  'data source': text(
    (it) => [maskDatasource(it), parseDatasource(it)],
    ["host=h port=5 password='a \\'b' dbname=ca", 'postgres://u:p%40@[::1]:5/ca?sslmode=disable'],
    StoreError,
  ),
  'stored attributes': text(decodeAttributes, [json([{ name: 'a', value: 'b', ecert: true }])]),
  duration: text(parseDuration, ['1h2.5m3ms'], Error),
  'byte size': text(parseByteSize, ['99 MB'], Error),
  'logging spec': text((it) => new LogSpec(it), ['a.b,c=debug:info'], Error),
  'log pattern': text(
    patternFormat,
    ['%{color}%{time:2006-01-02} [%{module}] %{level:.4s} %{id:03x} %{message}'],
    Error,
  ),
  'time layout': text((it) => timeFormatter(it)(new Date(0)), ['Mon Jan _2 15:04:05.000 Z07:00']),
};
