// Scripts stand in for the toolchains here. test/services runs the real ones.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { javaRecipe } from '../../../src/peer/chaincode/native/java.js';
import { buildPackage } from '../../../src/peer/chaincode/package.js';
import { startChaincodeHost } from '../../support/chaincode-host.js';
import { inSrc, programs, startNativeHost, untilGone } from '../../support/native-chaincode.js';
import { folderWith } from '../../support/runtime.js';

const ECHO = 'echo "ran ${0##*/} $*"';
const START = { start: 'exit 0' };
const manifest = (fields = {}) => ({
  'package.json': JSON.stringify({ scripts: START, ...fields }),
});
const ran = ({ log }) => log.filter((line) => line.startsWith('ran ')).map((line) => line.slice(4));
const kept = ({ dir }) => ['builds', 'work'].flatMap((it) => readdirSync(join(dir, 'native', it)));

describe('node', () => {
  const compiled = { main: 'dist/cc', scripts: { ...START, build: 'tsc' } };

  test.each([
    [manifest(), ['install --omit=dev']],
    [{ ...manifest(), 'npm-shrinkwrap.json': '{}' }, ['ci --omit=dev']],
    [{ ...manifest(compiled), 'dist/cc.js': '' }, ['install --omit=dev']],
    [manifest(compiled), ['install --include=dev', 'run build', 'prune --omit=dev']],
  ])('builds %j', async (files, commands) => {
    const host = await startNativeHost({ tools: { npm: ECHO } });
    await host.deploy('cc', 'NODE', inSrc(files));
    expect(ran(host).map((line) => /^npm (.*) --prefix/.exec(line)[1])).toEqual(commands);
  });

  test.each([
    [{ start: 'mine first' }, /^mine first --peer.address 127.0.0.1:\d+$/],
    [{ start: 'mine', prestart: 'true' }, /^npm start .* -- --peer.address 127.0.0.1:\d+$/],
  ])('starts %j', async (scripts, command) => {
    const npm = `${ECHO}; mkdir -p node_modules/.bin; cp "$0" node_modules/.bin/mine`;
    const host = await startNativeHost({ tools: { npm } });
    await host.runtime.launch(await host.deploy('cc', 'node', inSrc(manifest({ scripts }))));
    expect(ran(host)[1]).toMatch(command);
  });

  test.each([
    [{ 'index.js': '' }, 'package.json'],
    [{ 'package.json': '{' }, 'package.json is not a JSON object'],
    [{ 'package.json': 'null' }, 'package.json is not a JSON object'],
    [{ 'package.json': '{}' }, 'package.json has no start script'],
  ])('refuses %j', async (files, reason) => {
    const host = await startNativeHost();
    await expect(host.deploy('cc', 'node', inSrc(files))).rejects.toThrow(reason);
    expect(kept(host)).toEqual([]);
  });
});

describe('golang', () => {
  const go = 'echo "ran $GO111MODULE ${PWD##*/in} ${7-} ${8-}"';
  const install = async (host, path, names) => {
    const files = names.map((name) => ({ name: `src/${name}`, content: Buffer.alloc(0) }));
    return host.runtime.install(await buildPackage({ type: 'golang', label: 'cc', path }, files));
  };

  test.each([
    [['go.mod', 'main.go'], 'on /src -mod=readonly x.org/cc'],
    [['go.mod', 'main.go', 'vendor/modules.txt'], 'on /src -mod=vendor x.org/cc'],
    [['x.org/cc/go.mod', 'x.org/cc/main.go'], 'on /src/x.org/cc -mod=readonly .'],
    [['x.org/cc/main.go'], 'off  x.org/cc '],
  ])('builds %j', async (names, command) => {
    const host = await startNativeHost({ tools: { go } });
    await install(host, 'x.org/cc', names);
    expect(ran(host)).toEqual([command]);
  });

  test.each(['-toolexec=x', '../elsewhere'])('never passes the path %s to go', async (path) => {
    const host = await startNativeHost({ tools: { go } });
    await expect(install(host, path, ['go.mod', 'main.go'])).rejects.toThrow(path);
    expect(ran(host)).toEqual([]);
  });
});

describe('java', () => {
  const making = (folder) => `${ECHO}; mkdir -p ${folder}; : > ${folder}/chaincode.jar`;
  const tools = { java: ECHO, mvn: making('target'), gradle: making('build/libs') };

  test.each([
    [{ 'pom.xml': '' }, /^mvn .* package\njava -jar chaincode.jar --peerAddress 127/],
    [{ 'pom.xml': '', mvnw: making('target') }, /^mvnw .* package\n/],
    [{ 'build.gradle.kts': '', 'pom.xml': '' }, /^gradle --no-daemon .* shadowJar\njava -jar/],
    [{ 'build.gradle': '', gradlew: making('build/libs') }, /^gradlew .* shadowJar\n/],
    [{ 'cc.jar': '' }, /^java -jar .\/src\/cc.jar --peerAddress/],
    [{ 'cc.jar': '', 'lib/a.jar': '' }, /^java -cp .\/src\/cc.jar:.\/src\/lib\/a.jar \S+Router/],
  ])('builds and starts %j', async (files, commands) => {
    const host = await startNativeHost({ tools });
    await host.runtime.launch(await host.deploy('cc', 'java', inSrc(files)));
    expect(ran(host).join('\n')).toMatch(commands);
  });

  test('takes Maven where there is no Gradle, and names a program that is missing', async () => {
    const input = folderWith(inSrc({ 'build.gradle': '', 'pom.xml': '' }));
    const having = (...found) =>
      javaRecipe({ input, output: '', path: '', has: async (name) => found.includes(name) });
    expect((await having('java', 'mvn')).steps[0].command[0]).toBe('mvn');
    await expect(having('java')).rejects.toThrow("'gradle' is not on the peer's PATH");
    await expect(having('mvn')).rejects.toThrow("'java' is not on the peer's PATH");
  });

  test('says how to name the jar', async () => {
    const host = await startNativeHost({ tools: { ...tools, mvn: '' } });
    await expect(host.deploy('cc', 'java', inSrc({ 'pom.xml': '' }))).rejects.toThrow(
      'must make target/chaincode.jar, with its dependencies inside: set finalName',
    );
  });
});

describe('a build', () => {
  const deploy = (host) => host.deploy('cc', 'node', inSrc(manifest()));

  test('is off by default, and the refusal names the setting', async () => {
    const host = await startChaincodeHost();
    onTestFinished(() => host.stop());
    await expect(deploy(host)).rejects.toThrow('set chaincode.native.enabled');
  });

  test('is left to an external builder that detects the package', async () => {
    const builder = { detect: 'true', build: 'echo "ran external"' };
    const host = await startNativeHost({ tools: { npm: ECHO }, builder });
    await deploy(host);
    expect(ran(host)).toEqual(['external']);
  });

  test('that fails quotes both outputs without colours, and keeps nothing', async () => {
    const npm = 'printf "\\033[31mcc.ts(1,1): oops\\033[0m\\n"; echo "npm error" >&2; exit 2';
    const host = await startNativeHost({ tools: { npm } });
    const { message } = await deploy(host).catch((error) => error);
    expect(message).toContain('native builder: npm install failed: exit status 2: ');
    expect(message).toMatch(/(: |\n)cc\.ts\(1,1\): oops(\n|$)/);
    expect(message).toContain('npm error');
    expect([...kept(host), ...host.store.list()]).toEqual([]);
  });

  test('sees the registries and caches, and no other variable', async () => {
    const env = { HOME: programs(), GOPROXY: 'mirror', CORE_PEER_ID: 'peer', SHARED: 'yes' };
    const native = { propagateEnvironment: ['SHARED'] };
    const npm = 'echo "ran $HOME,$GOPROXY,$CORE_PEER_ID,$SHARED"';
    const host = await startNativeHost({ tools: { npm }, env, native });
    await deploy(host);
    expect(ran(host)).toEqual([`${env.HOME},mirror,,yes`]);
  });

  test('is kept across restarts, and made again if it is lost or for another host', async () => {
    const host = await startNativeHost({ tools: { npm: ECHO } });
    const id = await deploy(host);
    const builds = join(host.dir, 'native/builds');
    const info = join(builds, id.replace(':', '-'), 'build-info.json');
    const countAfterLaunch = async () => {
      await host.restart();
      await host.runtime.launch(id);
      return ran(host).length;
    };
    expect(await countAfterLaunch()).toBe(1);
    writeFileSync(info, readFileSync(info, 'utf8').replace(process.arch, 'other'));
    expect(await countAfterLaunch()).toBe(2);
    rmSync(builds, { recursive: true });
    expect(await countAfterLaunch()).toBe(3);
    await host.runtime.stop();
    expect(kept(host)).toEqual([id.replace(':', '-')]);
  });

  test("clears what a killed peer left, and nothing of anyone else's", async () => {
    const folder = folderWith({ 'work/0123456789ab/tls/client.key': '', 'work/notes.txt': '' });
    await deploy(await startNativeHost({ tools: { npm: '' }, native: { folder } }));
    expect(readdirSync(join(folder, 'work'))).toEqual(['notes.txt']);
  });

  test('ends with the peer, and what it started ends with it', async () => {
    const host = await startNativeHost({ tools: { npm: 'sleep 60 & echo "pid $!"; wait' } });
    const refused = expect(deploy(host)).rejects.toThrow('the peer is stopping');
    const pid = Number(await host.takeLogged('pid '));
    await host.runtime.stop();
    await Promise.all([refused, untilGone(pid)]);
    expect(kept(host)).toEqual([]);
  });
});
