import { join } from 'node:path';
import {
  getInstalledPackage,
  installChaincode,
  queryInstalled,
} from '../../admin/peer/lifecycle.js';
import { packageChaincode } from '../../admin/peer/packaging.js';
import { parsePackage } from '../../peer/chaincode/package.js';
import { messageOf } from '../../wire/errors.js';
import { QueryInstalledChaincodesResult } from '../../wire/pb/lifecycle.js';
import { jsonOutput, required, shownAs, text } from './flags.js';
import { goJson } from './go-json.js';
import type { Session } from './session.js';
import { PEER_FLAGS, TARGET_PEER_FLAG } from './targets.js';
import { verb } from './verb.js';

const ONE_PEER_FLAGS = { ...PEER_FLAGS, ...TARGET_PEER_FLAG };

const pack = verb({
  summary: 'Pack source code into an install package. No node is contacted',
  examples: [
    'peer lifecycle chaincode package basic.tar.gz --path contract --lang node --label basic_1',
  ],
  footer: '',
  operands: ['<output file>'],
  flags: {
    path: text("The chaincode's folder, or a Go import path", 'p'),
    lang: shownAs('golang|java|node', text("The chaincode's language", 'l', 'golang')),
    label: text("The readable half of the package's ID"),
    ...PEER_FLAGS,
  },
  async run(session, { path, lang: language, label }, [output]): Promise<void> {
    if (!output) throw new Error('invalid number of args. expected only the output file');
    if (!path) throw new Error('chaincode path must be specified, with --path');
    if (!label) throw new Error('package label must be specified, with --label');
    session.activity.begin(`Packing ${path}`);
    const source = { language, path, label, cwd: session.path(), env: session.env };
    session.write(output, await packageChaincode(source));
  },
});

const calculatepackageid = verb({
  summary: "Print an install package's ID. No node is contacted",
  examples: ['peer lifecycle chaincode calculatepackageid basic.tar.gz'],
  footer: '',
  operands: ['<package file>'],
  flags: { output: jsonOutput(), ...PEER_FLAGS },
  async run(session, { output: json }, [file]): Promise<void> {
    if (!file) throw new Error('invalid number of args. expected only the packaged chaincode file');
    const { id } = await parsePackage(readPackage(session, file)).catch((cause: unknown) => {
      throw new Error(`could not parse as a chaincode install package: ${messageOf(cause)}`, {
        cause,
      });
    });
    session.print(json ? JSON.stringify({ package_id: id }, undefined, '\t') : id);
  },
});

const install = verb({
  summary: 'Install a package on a peer',
  examples: ['peer lifecycle chaincode install basic.tar.gz'],
  operands: ['<package file>'],
  flags: ONE_PEER_FLAGS,
  async run(session, flags, [file]): Promise<void> {
    const bytes = readPackage(session, file);
    const access = session.peer(flags);
    session.activity.begin(`Waiting for ${access.peer.address} to install and build ${file}`);
    const { packageId } = await installChaincode(access, bytes);
    session.logger.info(`Installed remotely: response:{status:200} at ${access.peer.address}`);
    session.logger.info(`Chaincode code package identifier: ${packageId}`);
  },
});

const queryinstalled = verb({
  summary: 'List the packages installed on a peer',
  examples: ['peer lifecycle chaincode queryinstalled --output json'],
  flags: { output: jsonOutput(), ...ONE_PEER_FLAGS },
  async run(session, flags): Promise<void> {
    const result = await queryInstalled(session.peer(flags));
    if (flags.output) return session.print(goJson(QueryInstalledChaincodesResult, result, '\t'));
    session.print(
      'Installed chaincodes on peer:',
      ...result.installedChaincodes.map(
        ({ packageId, label }) => `Package ID: ${packageId}, Label: ${label}`,
      ),
    );
  },
});

const getinstalledpackage = verb({
  summary: 'Copy an installed package from a peer to <package ID>.tar.gz',
  examples: [`peer lifecycle chaincode getinstalledpackage --package-id "$PACKAGE_ID"`],
  flags: {
    'package-id': text("The package's ID"),
    'output-directory': text('The folder to write to; the current one by default'),
    ...ONE_PEER_FLAGS,
  },
  async run(session, flags): Promise<void> {
    const packageId = required(flags['package-id'], 'package-id', '--package-id');
    session.activity.begin(`Downloading ${packageId}`);
    const bytes = await getInstalledPackage(session.peer(flags), packageId);
    session.write(join(flags['output-directory'], `${packageId}.tar.gz`), bytes);
  },
});

export const PACKAGE_VERBS = {
  package: pack,
  calculatepackageid,
  install,
  queryinstalled,
  getinstalledpackage,
};

function readPackage(session: Session, file: string | undefined): Buffer {
  if (!file) throw new Error('chaincode install package must be provided');
  return session.read(file, `failed to read chaincode package at '${file}'`);
}
