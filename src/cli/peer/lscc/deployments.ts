import { parseCall } from '../../../admin/peer/json-input.js';
import type { ChaincodeInfo } from '../../../wire/pb/lscc.js';
import { readCollections } from '../collections.js';
import { type FlagValues, required, text, toggle } from '../flags.js';
import { type Session, waitFlags } from '../session.js';
import { PEER_FLAGS } from '../targets.js';
import { lsccVerb, onePeer, RELEASE_FLAGS, releaseOf, requireOnePeer } from './release.js';

const DEPLOYMENT_FLAGS = {
  channelID: text('The channel', 'C'),
  ...RELEASE_FLAGS,
  policy: text('The endorsement policy; by default, any member of the channel', 'P'),
  escc: text('The endorsement plugin; escc by default', 'E'),
  vscc: text('The validation plugin; vscc by default', 'V'),
  'collections-config': text('JSON file of the private data collections'),
  ...PEER_FLAGS,
  ...waitFlags(false),
};

const instantiate = lsccVerb({
  summary: 'Start installed chaincode on a channel',
  examples: [
    `peer chaincode instantiate -C mychannel -n basic -v 1.0 -l node -c '{"Args":["init"]}' \\\n  -P "AND('Org1MSP.peer','Org2MSP.peer')" --waitForEvent`,
  ],
  flags: DEPLOYMENT_FLAGS,
  run: (session, flags) => deploy(session, 'instantiate', flags),
});

const upgrade = lsccVerb({
  summary: "Move a channel's chaincode to another version",
  examples: [
    `peer chaincode upgrade -C mychannel -n basic -v 2.0 -l node -c '{"Args":["init"]}' \\\n  -P "AND('Org1MSP.peer','Org2MSP.peer')" --waitForEvent`,
  ],
  flags: { ...DEPLOYMENT_FLAGS, path: text('Recorded in the transaction; no code is read', 'p') },
  run: (session, flags) => deploy(session, 'upgrade', flags),
});

const list = lsccVerb({
  summary: 'List installed or instantiated chaincode',
  examples: ['peer chaincode list --installed', 'peer chaincode list --instantiated -C mychannel'],
  flags: {
    installed: toggle('List the packages on the peer'),
    instantiated: toggle('List the chaincode of a channel'),
    channelID: text('That channel', 'C'),
    ...PEER_FLAGS,
  },
  async run(session, flags): Promise<void> {
    const { installed, instantiated, channelID } = flags;
    if (instantiated) required(channelID, 'channelID', '-C');
    if (installed === instantiated) {
      throw new Error('must explicitly specify "--installed" or "--instantiated"');
    }
    const access = onePeer(session, 'list', flags);
    const { listInstalled, listInstantiated } = await import('../../../admin/peer/lscc/calls.js');
    const [heading, chaincodes] = installed
      ? ['Get installed chaincodes on peer:', await listInstalled(access)]
      : [
          `Get instantiated chaincodes on channel ${channelID}:`,
          await listInstantiated(access, channelID),
        ];
    session.print(heading, ...chaincodes.map(describe));
  },
});

export const LSCC_DEPLOYMENT_VERBS = { instantiate, upgrade, list };

async function deploy(
  session: Session,
  command: 'instantiate' | 'upgrade',
  flags: FlagValues<typeof DEPLOYMENT_FLAGS> & { readonly path?: string },
): Promise<void> {
  const { path, policy, escc, vscc, 'collections-config': collectionsFile } = flags;
  const deployment = {
    channelId: required(flags.channelID, 'channelID', '-C'),
    ...releaseOf(session, command, flags),
    path,
    policy,
    escc,
    vscc,
    collections: collectionsFile ? readCollections(session, collectionsFile) : undefined,
    args: parseCall(flags.ctor),
  };
  const access = session.network(flags);
  requireOnePeer(command, access.peers);
  const calls = await import('../../../admin/peer/lscc/calls.js');
  await calls[command](access, deployment);
}

/** Such as `Name: basic, Version: 1.0, Escc: escc`. What is empty is left out. */
function describe({ name, version, path, input, escc, vscc, id }: ChaincodeInfo): string {
  const fields = { Name: name, Version: version, Path: path, Input: input, Escc: escc, Vscc: vscc };
  return Object.entries({ ...fields, Id: id.toString('hex') })
    .filter(([, value]) => value !== '')
    .map(([label, value]) => `${label}: ${value}`)
    .join(', ');
}
