import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { packageChaincode } from '../../../src/admin/peer/packaging.js';
import { readArchive } from '../../../src/peer/chaincode/archive.js';
import { parsePackage } from '../../../src/peer/chaincode/package.js';
import { folderWith } from '../../support/runtime.js';

const INDEX = 'META-INF/statedb/couchdb/indexes/owner.json';
const INDEX_JSON = '{"index":{"fields":["owner"]}}';

async function pack(language: string, files: Record<string, string>, path = '.') {
  const { id, metadata, code } = await parsePackage(
    await packageChaincode({ language, path, label: 'cc', cwd: folderWith(files) }),
  );
  const names: string[] = [];
  for await (const { name } of readArchive(code, { entries: 100, expandedBytes: 1 << 20 }))
    names.push(name);
  return { id, metadata, names };
}

describe('packaging', () => {
  it('packs a Node project without its modules, the same way each time', async () => {
    const files = {
      'package.json': '{}',
      'lib/a.js': '',
      'node_modules/x/i.js': '',
      '.git/HEAD': '',
      [INDEX]: INDEX_JSON,
      'META-INF/.keep': '',
    };
    const { id, names } = await pack('node', files);
    expect(names).toEqual([INDEX, 'src/lib/a.js', 'src/package.json']);
    expect((await pack('node', files)).id).toBe(id);
  });

  it('packs an index that has a byte-order mark as a clean one, which Fabric can read', async () => {
    const clean = await pack('node', { 'package.json': '{}', [INDEX]: INDEX_JSON });
    const marked = await pack('node', { 'package.json': '{}', [INDEX]: `\ufeff${INDEX_JSON}` });
    expect(marked.id).toBe(clean.id);
  });

  it('packs a Java project without its build output', async () => {
    const { names } = await pack('JAVA', {
      'pom.xml': '',
      'src/A.java': '',
      'src/A.class': '',
      'target/a.jar': '',
    });
    expect(names).toEqual(['src/pom.xml', 'src/src/A.java']);
  });

  it('packs a whole Go module under the import path of its main package', async () => {
    const files = {
      'go.mod': 'module example.com/m // ours\n',
      'lib/l.go': '',
      'cmd/cc/main.go': '',
      [`cmd/cc/${INDEX}`]: INDEX_JSON,
      '.idea/x': '',
    };
    const { metadata, names } = await pack('golang', files, 'cmd/cc');
    expect(metadata).toEqual({ type: 'golang', path: 'example.com/m/cmd/cc', label: 'cc' });
    expect(names).toEqual([INDEX, 'src/cmd/cc/main.go', 'src/go.mod', 'src/lib/l.go']);
  });

  it.each([
    ['rust', { a: '' }, 'unknown chaincodeType: RUST'],
    ['node', { 'node_modules/a': '' }, 'no source files found'],
    ['node', { 'META-INF/notes.txt': '' }, 'metadata file path or name is not supported'],
    ['node', { [INDEX]: '{"index":' }, 'is not a valid JSON object'],
    ['node', { [INDEX]: '[]' }, 'is not a valid JSON object'],
    ['node', { [INDEX]: '{}' }, 'must include a "fields" definition'],
    ['node', { [INDEX]: '{"index":null}' }, '"index" must be a JSON'],
    ['node', { [INDEX]: '{"index":{},"Name":""}' }, 'Entry Name is not one of'],
    ['node', { [INDEX]: '{"index":{},"ddoc":1}' }, '"ddoc" must be a string'],
    ['node', { [INDEX]: '{"index":{},"name":1}' }, '"name" must be a string'],
    ['node', { [INDEX]: '{"index":{},"type":"text"}' }, 'Index type must be json'],
    ['node', { [INDEX]: '{"index":{"field":[]}}' }, 'Entry field is not one of'],
    ['node', { [INDEX]: '{"index":{"fields":"a"}}' }, 'Expecting a JSON array'],
    ['node', { [INDEX]: '{"index":{"fields":[{"a":"up"}]}}' }, '"up" was found'],
    ['node', { [INDEX]: '{"index":{"fields":[{"a":1}]}}' }, 'Invalid field definition'],
    ['golang', { 'go.mod': 'module m', 'cmd/main.go': '' }, 'no Go files in'],
    ['golang', { 'go.mod': 'go 1.22' }, 'does not name its module'],
  ])('refuses %s with %j', async (language, files, phrase) => {
    await expect(pack(language, files)).rejects.toThrow(phrase);
  });

  it('packs a link to a file of the project as that file', async () => {
    const cwd = folderWith({ 'package.json': '{}' });
    symlinkSync('package.json', join(cwd, 'link'));
    const plain = folderWith({ 'package.json': '{}', link: '{}' });
    const source = { language: 'node', path: '.', label: 'cc' };
    expect(await packageChaincode({ ...source, cwd })).toEqual(
      await packageChaincode({ ...source, cwd: plain }),
    );
  });

  it('leaves out a link that is named as an excluded folder, wherever it leads', async () => {
    const cwd = folderWith({ 'go.mod': 'module m', 'main.go': '', '.private/env': 'secret' });
    const source = { language: 'golang', path: '.', label: 'cc', cwd };
    const plain = await packageChaincode(source);
    symlinkSync('.private/env', join(cwd, '.env'));
    expect(await packageChaincode(source)).toEqual(plain);
  });

  it('says when Go outside a module needs a go that is not there', async () => {
    const cwd = folderWith({ 'main.go': '' });
    await expect(
      packageChaincode({ language: 'golang', path: '.', label: 'cc', cwd, env: { PATH: cwd } }),
    ).rejects.toThrow(/not in a Go module.*go is not on PATH/);
  });

  it('refuses a link, which could lead out of the project', async () => {
    const cwd = folderWith({ 'cc/package.json': '{}', 'private.txt': '' });
    symlinkSync(join(cwd, 'private.txt'), join(cwd, 'cc/link'));
    await expect(
      packageChaincode({ language: 'node', path: 'cc', label: 'cc', cwd }),
    ).rejects.toThrow('no links');
  });
});
