import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packageChaincode } from '../../src/admin/peer/packaging.js';
import { parsePackage, readCode } from '../../src/peer/chaincode/package.js';
import { folderWith } from '../support/runtime.js';

const INDEX = 'META-INF/statedb/couchdb/indexes/owner.json';
const FILES = {
  'src/x.io/cc/main.go': 'package main\nimport (_ "fmt"; _ "x.io/lib"; _ "y.io/v")\nfunc main() {}',
  'src/x.io/cc/notes.txt': '',
  'src/x.io/cc/unused/u.go': 'package unused',
  'src/x.io/cc/vendor/y.io/v/v.go': 'package v',
  [`src/x.io/cc/${INDEX}`]: '{"index":{"fields":["owner"]}}',
  'src/x.io/lib/lib.go': 'package lib',
  'src/x.io/lib/lib_test.go': 'package lib',
  'src/x.io/old/main.go':
    'package main\nimport _ "github.com/hyperledger/fabric/core/chaincode/shim"',
  'elsewhere/main.go': 'package main',
};

async function pack(path: string) {
  const cwd = folderWith(FILES);
  const env = { ...process.env, GOPATH: cwd, GO111MODULE: '', GOFLAGS: '' };
  const source = { language: 'golang', path, label: 'cc', cwd, env };
  const chaincode = await parsePackage(await packageChaincode(source));
  const names: string[] = [];
  for await (const { name } of readCode(chaincode)) names.push(name);
  return { path: chaincode.metadata.path, names };
}

test.each(['x.io/cc', join('src', 'x.io', 'cc')])(
  'packs %s from GOPATH with its imports',
  async (path) => {
    expect(await pack(path)).toEqual({
      path: 'x.io/cc',
      names: [
        INDEX,
        'src/x.io/cc/main.go',
        'src/x.io/cc/notes.txt',
        'src/x.io/cc/vendor/y.io/v/v.go',
        'src/x.io/lib/lib.go',
      ],
    });
  },
);

test.each([
  ['x.io/missing', /does not exist.*cannot find package/],
  [
    'x.io/old',
    /^the chaincode imports Fabric 1.x's shim.*fabric-chaincode-go.*cannot find package/,
  ],
  ['elsewhere', /not in a Go module.*outside GOPATH/],
])('refuses %s', async (path, reason) => {
  await expect(pack(path)).rejects.toThrow(reason);
});
