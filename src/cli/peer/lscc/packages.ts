import { describeResponse } from '../../../admin/peer/chaincode.js';
import { parseCall } from '../../../admin/peer/json-input.js';
import type { Ownership } from '../../../admin/peer/lscc/packaging.js';
import { type FlagValues, text, toggle } from '../flags.js';
import type { Session } from '../session.js';
import { PEER_FLAGS } from '../targets.js';
import { lsccVerb, onePeer, RELEASE_FLAGS, releaseOf } from './release.js';

const GZIP_MAGIC = Buffer.of(0x1f, 0x8b);

const SOURCE_FLAGS = {
  ...RELEASE_FLAGS,
  path: text("The chaincode's folder, or a Go import path", 'p'),
};

const OWNERSHIP_FLAGS = {
  'cc-package': toggle('Make a package that has an instantiation policy, and can have owners', 's'),
  sign: toggle('With -s, sign it as its first owner', 'S'),
  'instantiate-policy': text("With -s, who may instantiate it; by default, your MSP's admins", 'i'),
};

type SourceFlags = FlagValues<typeof SOURCE_FLAGS>;

const pack = lsccVerb({
  summary: 'Pack source code into a file',
  examples: [
    'peer chaincode package basic.cds -n basic -v 1.0 -l node -p contract',
    `peer chaincode package owned.cds -n basic -v 1.0 -p ./go -s -S -i "AND('Org1MSP.admin')"`,
  ],
  operands: ['<output file>'],
  surplus: 'take',
  flags: { ...SOURCE_FLAGS, ...OWNERSHIP_FLAGS },
  async run(session, flags, [output, ...surplus]): Promise<void> {
    if (!output || surplus.length > 0) {
      throw new Error(
        'output file not specified or invalid number of args (filename should be the only arg)',
      );
    }
    session.write(output, await packSource(session, 'package', flags, ownershipOf(session, flags)));
  },
});

const signpackage = lsccVerb({
  summary: "Add your signature to those of a package's owners",
  examples: ['peer chaincode signpackage owned.cds signed.cds'],
  operands: ['<input package>', '<output package>'],
  flags: {},
  async run(session, _flags, [input, output]): Promise<void> {
    if (!input || !output) {
      throw new Error('usage: peer chaincode signpackage <inputpackage> <outputpackage>');
    }
    const { signPackage } = await import('../../../admin/peer/lscc/packaging.js');
    const signed = signPackage(readPackage(session, input), session.signer());
    if (session.path(input) === session.path(output)) session.replace(output, signed);
    else session.write(output, signed);
    session.print(`Wrote signed package to ${output} successfully`);
  },
});

const install = lsccVerb({
  summary: 'Install a package, or source code, on a peer',
  examples: [
    'peer chaincode install basic.cds',
    'peer chaincode install -n basic -v 1.0 -l node -p contract',
  ],
  operands: ['[package file]'],
  flags: { ...SOURCE_FLAGS, ...PEER_FLAGS },
  async run(session, flags, [file]): Promise<void> {
    const access = onePeer(session, 'install', flags);
    if (!file && !(flags.name && flags.path && flags.version)) {
      throw new Error(
        'must supply value for chaincode name, path and version parameters, or a package file',
      );
    }
    const bytes = await (file
      ? checkedPackage(session, file, flags)
      : packSource(session, 'install', flags));
    const { installRelease } = await import('../../../admin/peer/lscc/calls.js');
    session.activity.begin(`Waiting for ${access.peer.address} to install and build the chaincode`);
    const response = await installRelease(access, bytes);
    session.logger.info(`Installed remotely: response:<${describeResponse(response)} >`);
  },
});

export const LSCC_PACKAGE_VERBS = { package: pack, signpackage, install };

async function packSource(
  session: Session,
  command: string,
  flags: SourceFlags,
  ownership?: Ownership,
): Promise<Buffer> {
  const { path, ctor } = flags;
  const release = releaseOf(session, command, flags);
  const args = ctor === '{}' ? [] : parseCall(ctor);
  if (!path) throw new Error('chaincode path must be specified, with --path');
  const { packageRelease } = await import('../../../admin/peer/lscc/packaging.js');
  session.activity.begin(`Packing ${path}`);
  const source = { ...release, path, args, cwd: session.path(), env: session.env };
  return packageRelease(source, ownership);
}

function ownershipOf(
  session: Session,
  flags: FlagValues<typeof OWNERSHIP_FLAGS>,
): Ownership | undefined {
  if (flags['cc-package']) {
    return {
      instantiationPolicy: flags['instantiate-policy'] || `AND('${session.mspId}.admin')`,
      owner: flags.sign ? session.signer() : undefined,
    };
  }
  for (const flag of ['sign', 'instantiate-policy'] as const) {
    if (flags[flag]) session.logger.warn(`--${flag} has no effect without --cc-package (-s)`);
  }
  return undefined;
}

/** A name or version that is given beside a file must be the file's. */
async function checkedPackage(session: Session, file: string, flags: SourceFlags): Promise<Buffer> {
  const bytes = readPackage(session, file);
  const { openDeploymentPackage } = await import('../../../peer/lscc/package.js');
  const { name, version } = openDeploymentPackage(bytes);
  if (flags.name && flags.name !== name) {
    throw new Error(`chaincode name ${flags.name} does not match name ${name} in package`);
  }
  if (flags.version && flags.version !== version) {
    throw new Error(
      `chaincode version ${flags.version} does not match version ${version} in packages`,
    );
  }
  for (const flag of ['path', 'lang', 'ctor'] as const) {
    if (flags[flag] === SOURCE_FLAGS[flag].option.fallback) continue;
    session.logger.warn(`--${flag} has no effect when a package file is given`);
  }
  return bytes;
}

function readPackage(session: Session, file: string): Buffer {
  const bytes = session.read(file, `failed to read chaincode package at '${file}'`);
  if (!bytes.subarray(0, GZIP_MAGIC.length).equals(GZIP_MAGIC)) return bytes;
  throw new Error(
    `could not unmarshal chaincode package to CDS or SignedCDS: ${file} is a tar.gz, which is ` +
      'for `peer lifecycle chaincode install`',
  );
}
