import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { main } from '../../src/cli/main.js';
import { folderWith } from '../support/runtime.js';

async function show(
  line: string,
  files: Record<string, string>,
  env = {},
  cwd = folderWith(files),
) {
  const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
  const args = `config show ${line}`.trim().split(' ');
  const context = { env: { FABRIC_CFG_PATH: cwd, ...env }, cwd, stdin, stdout, stderr };
  const code = await main(args, context);
  const output = await text(stdout.end());
  const lines = output.split('\n').map((it) => it.replace(/ +#/, ' #'));
  return { code, cwd, output, lines, stderr: await text(stderr.end()) };
}

it('prints each value with its source', async () => {
  const { code, cwd, lines } = await show(
    'peer',
    {
      'core.yaml':
        'peer: {id: a, localMspId: b, gossip.aliveTimeInterval: 18s}\nchaincode.id.name: c',
    },
    { CORE_PEER_MAXRECVMSGSIZE: '2048k', CORE_PEER_LOCALMSPID: '', FABRIC_LOGGING_SPEC: 'debug' },
  );
  expect([code, lines[0]]).toEqual([0, `# peer: ${join(cwd, 'core.yaml')}`]);
  expect(lines).toEqual(
    expect.arrayContaining([
      'peer.id: a # core.yaml',
      'peer.maxRecvMsgSize: 2 MB # CORE_PEER_MAXRECVMSGSIZE',
      'peer.localMspId: SampleOrg # default, since CORE_PEER_LOCALMSPID is empty',
      `peer.mspConfigPath: ${join(cwd, 'msp')} # default`,
      'peer.gossip.aliveExpirationTimeout: 1m30s # derived from other settings',
      'FABRIC_LOGGING_SPEC: debug # FABRIC_LOGGING_SPEC',
      'chaincode.id.name: c # core.yaml; no effect. Only chaincode itself reads it.',
    ]),
  );
});

it.each([
  ['peer', 'core.yaml', { CORE_PEER_ID: 'a: #b', CORE_PEER_GOSSIP_BOOTSTRAP: 'a:1 [::1]:2' }],
  ['orderer', 'orderer.yaml', { ORDERER_GENERAL_LOCALMSPID: 'null' }],
])("prints the %s's settings as a file that gives the same values", async (role, file, env) => {
  const values = async (files, variables, cwd?: string) => {
    const { output } = await show(`${role} --json`, files, variables, cwd);
    return Object.fromEntries(JSON.parse(output)[role].settings.map((it) => [it.name, it.value]));
  };
  const first = await show(role, { [file]: '' }, env);
  expect(await values({ [file]: first.output }, {})).toEqual(await values({}, env, first.cwd));
});

it.each(['', '--json'])('masks every secret in %j', async (flag) => {
  const { output, stderr } = await show(
    flag,
    {
      'core.yaml': `
        ledger.state.couchDBConfig: {password: hush1, couchDBAddress: "http://me:hu@sh2@db:5984"}
        vm.docker.hostConfig.LogConfig.Config: {splunk-token: hush3}
        peer.pasword: hush4`,
      'orderer.yaml': 'Kafka.TLS.PrivateKey: "-----BEGIN EC PRIVATE KEY----- hush5"',
    },
    {
      CORE_PEER_BCCSP_PKCS11_PIN: 'hush6',
      ORDERER_KAFKA_SASLPLAIN_PASSWORD: 'hush7',
      ORDERER_GENERAL_BCCSP_PKCS11: '{"Pin": "hush8"}',
      ORDERER_GENERAL_TLS_PRIVATEKEY: '-----BEGIN PRIVATE KEY----- hush9',
    },
  );
  expect(output + stderr).not.toMatch(/sh\d/);
  expect(output).toContain('http://********@db:5984');
  expect(output).toMatch(/peer.BCCSP.PKCS11.Pin\W+(value\W+)?\*{8}/);
});

it('shows what it can of settings that a node refuses', async () => {
  const env = { CORE_LEDGER_STATE_STATEDATABASE: 'MongoDB', CORE_PEER_ADRESS: 'a' };
  const { code, lines, stderr } = await show('--given', { 'core.yaml': 'peer.id: a' }, env);
  expect([code, ...lines.slice(1)]).toEqual([
    1,
    'peer.id: a # core.yaml',
    'ledger.state.stateDatabase: null # CORE_LEDGER_STATE_STATEDATABASE; refused',
    '',
  ]);
  expect(stderr).toMatch(/^Warning: .*CORE_PEER_ADDRESS\nError: .*CouchDB.*\n$/);
});

it('picks out a section, in any case', async () => {
  const files = { 'orderer.yaml': 'FileLedger.Location: /data' };
  const { cwd, output } = await show('orderer fileledger --json', files);
  const file = join(cwd, 'orderer.yaml');
  const settings = [{ name: 'FileLedger.Location', value: '/data', source: 'file', origin: file }];
  expect(JSON.parse(output)).toEqual({ orderer: { file, settings, warnings: [], errors: [] } });
  expect((await show('orderer FileLeger', files)).stderr).toContain('name is FileLedger\n');
});

it("keeps a file's control characters from the terminal", async () => {
  const { output, stderr } = await show('peer', {
    'core.yaml': '"\\e[2J": 1\nvm: {"\\e": "\\x9b"}',
  });
  expect((output + stderr).replaceAll('\n', '')).not.toMatch(/\p{Cc}/u);
});

it('says where it looked for a file', async () => {
  const { code, stderr } = await show('peer', {});
  expect([code, stderr]).toEqual([1, expect.stringContaining('cannot find core.yaml in')]);
});
