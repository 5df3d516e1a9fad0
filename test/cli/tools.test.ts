import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { loadProfile } from '../../src/admin/discover-profile.js';
import { ledgerd } from '../support/config-command.js';
import { folderWith } from '../support/runtime.js';
import { SAVED_FORMS } from '../support/saved-forms.js';

const run = (line: string, dir = folderWith({})) => ledgerd(dir, line.split(' '));

test.each([
  ['cryptogen help generate', '--output'],
  ['cryptogen extend --help-long', '--input'],
  ['configtxgen -help', '--outputBlock'],
  ['configtxlator help compute_update', '--channel_id'],
  ['osnadmin help channel join', '--config-block'],
  ['osnadmin channel fetch -h', '--blockID'],
  ['discover', 'saveConfig'],
  ['ledgerutil help compare', '--firstDiffs'],
  ['discover help endorsers', '--noPrivateReads'],
])('%s prints help', async (line, flag) => {
  const { code, stdout, stderr } = await run(line);
  expect(stdout).toContain(flag);
  expect([code, stderr]).toEqual([0, '']);
});

// The codes are those of Fabric 3.1's tools.
test.each([
  ['cryptogen generate --ouput x', 1, 'Did you mean --output?'],
  ['cryptogen generate --config gone.yaml', 1, 'no such file'],
  ['cryptogen generate --config bad.yaml', 255, 'not valid YAML'],
  ['cryptogen generate @gone', 1, 'a file of arguments'],
  ['configtxgen -channelId ch', 2, 'Did you mean --channelID?'],
  ['configtxgen -profile', 2, 'Not enough arguments'],
  ['configtxgen -profile Raft -channelCreateTxBaseProfile Base', 0, 'nothing to do'],
  ['configtxlator proto_decode', 1, 'type'],
  ['osnadmin channel list -o a:1 --channelid ch', 1, 'Did you mean --channelID? Try --help'],
  ['osnadmin channel fetch -oa:1 -cch -fout -blast', 1, "'last' not equal"],
  ['osnadmin channel fetch -o a:1 -channelID ch -f out -blockID=last', 1, "'last' not equal"],
  ['discover peers --sever a:1', 1, 'Did you mean --server?'],
])('%s exits with %i', async (line, expected, message) => {
  const { code, stderr } = await run(line, folderWith({ 'bad.yaml': 'PeerOrgs: [' }));
  expect(stderr).toContain(message);
  expect(code).toBe(expected);
});

test.each(['-output x', '-output=x', '--output x', '--output=x', '@arguments'])(
  'takes the flag form %s',
  async (flags) => {
    const dir = folderWith({ arguments: '# where to write\r\n--output\r\nx\r\n' });
    expect((await run(`cryptogen generate ${flags}`, dir)).code).toBe(0);
    expect(existsSync(join(dir, 'x/peerOrganizations'))).toBe(true);
  },
);

test('osnadmin indents a reply and keeps its numbers and escapes', async () => {
  const reply = '{"height":18446744073709551615, "none":[ ],"list":[{"a":"\\u003c, \\"{"},null]}\n';
  const server = createServer((_, response) => response.end(reply)).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  expect((await run(`osnadmin channel list -o 127.0.0.1:${port} --no-status`)).stdout).toBe(
    '{\n\t"height": 18446744073709551615,\n\t"none": [],\n\t"list": [\n\t\t{\n' +
      '\t\t\t"a": "\\u003c, \\"{"\n\t\t},\n\t\tnull\n\t]\n}\n\n',
  );
});

test.each(SAVED_FORMS)('configtxlator reads JSON with %s', async (_, save) => {
  const dir = folderWith({ 'in.json': save('{\n"timeout": "2s"\n}\n') });
  await run('configtxlator proto_encode -type orderer.BatchTimeout -input in.json -output pb', dir);
  expect(readFileSync(join(dir, 'pb'), 'latin1')).toBe('\n\x022s');
});

test("discover's profile takes keys in any case, and warns of an unknown one", () => {
  const yaml = 'version: 0\nsignerConfig: {MSPID: A}\ntlsconfig: {peercacertpth: ca.pem}';
  const dir = folderWith({ 'conf.yaml': yaml });
  const warnings: string[] = [];
  const profile = loadProfile(join(dir, 'conf.yaml'), dir, (text) => warnings.push(text));
  expect(profile).toMatchObject({ MSP: 'A', peerTLSCA: '' });
  expect(warnings).toEqual([expect.stringContaining('Did you mean peercacertpath?')]);
});

test("a flag's value may start with @", async () => {
  const dir = folderWith({ 'c.yaml': 'PeerOrgs: [{Name: A, Domain: a.test}]' });
  expect((await run('cryptogen generate --config c.yaml --output @keys', dir)).code).toBe(0);
  expect(existsSync(join(dir, '@keys/peerOrganizations/a.test'))).toBe(true);
});
