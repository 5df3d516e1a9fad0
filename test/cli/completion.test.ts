import { readdirSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { outlineOf } from '../../src/cli/completion/outline.js';
import { ledgerd } from '../support/config-command.js';
import { temporaryFolder } from '../support/folders.js';

/** The last word of `line` is the one being typed. */
async function complete(line: string, cwd = temporaryFolder()) {
  const { code, stdout, stderr } = await ledgerd(cwd, ['__completeNoDesc', ...line.split(' ')]);
  expect([code, stderr]).toEqual([0, '']);
  return stdout.trimEnd().split('\n').join(' ');
}

describe('completion', () => {
  it.each([
    ['pe', 'peer :4'],
    ['peer ch', 'channel chaincode :4'],
    ['peer help ch', 'channel chaincode :4'],
    ['peer node re', 'resume reset rebuild-dbs :4'],
    ['peer chaincode in', 'invoke install instantiate :4'],
    ['peer chaincode ', 'invoke query package signpackage install instantiate upgrade list :4'],
    ['peer lifecycle chaincode query', 'queryinstalled queryapproved querycommitted :4'],
    ['peer channel -o host:7050 f', 'fetch :4'],
    ['peer channel fetch ', 'newest oldest config :4'],
    ['peer channel fetch -c config --tls o', 'oldest :4'],
    ['peer channel fetch newest ', ':0'],
    ['peer channel join -b ', ':0'],
    ['peer channel join --blockpath=', ':0'],
    ['peer channel join --b', '--blockpath :4'],
    ['peer chaincode invoke --wait', '--waitForEvent --waitForEventTimeout :4'],
    ['peer chaincode invoke --waitForEvent=', 'true false :4'],
    ['peer lifecycle chaincode package -l ', 'golang java node :4'],
    ['peer lifecycle chaincode package --lang=n', 'node :4'],
    ['peer lifecycle chaincode install ', ':0'],
    ['peer node start ', '--peer-chaincodedev --help :4'],
    ['peer channel list --bogus=', ':4'],
    ['orderer ', 'start version :4'],
    ['osnadmin -o channel ch', 'channel :4'],
    ['osnadmin channel ', 'join list remove update fetch :4'],
    ['osnadmin channel join --config', '--config-block :4'],
    ['osnadmin channel join -b ', ':0'],
    ['configtxgen -prof', '--profile :4'],
    ['configtxgen -outputBlock ', ':0'],
    ['cryptogen generate --o', '--output :4'],
    ['configtxlator proto_', 'proto_encode proto_decode :4'],
    ['discover endorsers --chain', '--chaincode :4'],
    ['dev --or', '--orgs --orderers :4'],
    ['shims ', ':0'],
    ['config show ', 'peer orderer ca :4'],
    ['ca server st', 'start :4'],
    ['ca server start --tls.en', '--tls.enabled :4'],
    ['channel config sh', 'show :4'],
    ['completion ', 'bash zsh fish :4'],
  ])('of "%s" is %s', async (line, expected) => {
    expect(await complete(line)).toBe(expected);
  });

  it("answers through a shim, as Fabric's own scripts ask", async () => {
    const ask = async (...args: string[]) => (await ledgerd(temporaryFolder(), args)).stdout;
    expect(await ask('peer', '__complete', 'channel', 'j')).toMatch(
      /^join\tJoin the peer to a channel\n(joinbysnapshot.*\n){2}:4\n$/,
    );
    expect(await ask('orderer', '__completeNoDesc')).toBe('start\nversion\n:4\n');
    expect(await ask('discover', '__complete', 'peers', '--ser')).toMatch(
      /^--server\t[^[]+\n:4\n$/,
    );
  });

  it('runs nothing that was typed', async () => {
    const cwd = temporaryFolder();
    await complete('cryptogen generate --output keys -- ', cwd);
    await complete('shims bin ', cwd);
    expect(readdirSync(cwd)).toEqual([]);
  });
});

describe('help', () => {
  it('is given by every command, with no settings, and explains every flag', async () => {
    const cwd = temporaryFolder();
    const paths: string[][] = [[]];
    for (const path of paths) {
      const name = path.join(' ');
      const { code, stdout, stderr } = await ledgerd(cwd, [...path, '--help']);
      expect({ name, code, stderr }).toEqual({ name, code: 0, stderr: '' });
      expect(stdout, name).toContain(path.at(-1) ?? 'ledgerd');
      const { commands, flags } = outlineOf(stdout, path);
      const unexplained = [...commands, ...flags].filter(({ summary }) => summary === '');
      expect(unexplained, name).toEqual([]);
      expect(flags, name).toHaveLength(stdout.match(/^ {2}(-\w, | {4})?--\w/gm)?.length ?? 0);
      paths.push(...commands.map(({ word }) => [...path, word]));
      expect(path.length, name).toBeLessThan(5);
    }
    expect(paths.length).toBeGreaterThan(70);
    expect(readdirSync(cwd)).toEqual([]);
  });
});
