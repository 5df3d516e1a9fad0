import type { Definition } from '../../admin/peer/definition.js';
import {
  approveDefinition,
  checkCommitReadiness,
  commitDefinition,
  listApproved,
  listCommitted,
  queryApproved,
  queryCommitted,
} from '../../admin/peer/lifecycle.js';
import { sortedEntries } from '../../wire/codec.js';
import {
  CheckCommitReadinessResult,
  QueryApprovedChaincodeDefinitionResult,
  QueryApprovedChaincodeDefinitionsResult,
  QueryChaincodeDefinitionResult,
  QueryChaincodeDefinitionsResult,
} from '../../wire/pb/lifecycle.js';
import { readCollections } from './collections.js';
import { count, type FlagValues, jsonOutput, required, text, toggle } from './flags.js';
import { goJson } from './go-json.js';
import { type Session, waitFlags } from './session.js';
import { PEER_FLAGS } from './targets.js';
import { verb } from './verb.js';

const NAME_FLAGS = { channelID: text('The channel', 'C'), name: text('The chaincode', 'n') };
const sequence = count("The definition's number: 1, and then one more for each change");

const DEFINITION_FLAGS = {
  ...NAME_FLAGS,
  version: text("The chaincode's version", 'v'),
  sequence,
  'signature-policy': text("The endorsement policy, such as OR('Org1MSP.peer','Org2MSP.peer')"),
  'channel-config-policy': text("The endorsement policy, as a path in the channel's configuration"),
  'collections-config': text('JSON file of the private data collections'),
  'init-required': toggle('Demand a call of Init before any other'),
  'endorsement-plugin': text('The endorsement plugin; escc by default', 'E'),
  'validation-plugin': text('The validation plugin; vscc by default', 'V'),
  ...PEER_FLAGS,
};

const MISMATCH_HINTS: ReadonlyMap<string, string> = new Map([
  ['ChaincodeParameters', 'Sequence, ChaincodeName'],
  ['EndorsementInfo', 'Version, InitRequired, EndorsementPlugin'],
  ['ValidationInfo', 'ValidationParameter, ValidationPlugin'],
  ['Collections', 'Collections'],
]);

const approveformyorg = verb({
  summary: 'Approve a chaincode definition for your organisation',
  examples: [
    `peer lifecycle chaincode approveformyorg -C mychannel -n basic -v 1.0 --sequence 1 \\\n  --package-id "$PACKAGE_ID" -o orderer.example.com:7050 --tls --cafile orderer-ca.pem`,
  ],
  flags: {
    'package-id': text('The installed package that your peers will run'),
    ...DEFINITION_FLAGS,
    ...waitFlags(true),
  },
  async run(session, flags): Promise<void> {
    const definition = definitionOf(session, flags);
    await approveDefinition(session.network(flags), definition, flags['package-id']);
  },
});

const queryapproved = verb({
  summary: "Print your organisation's approval of a chaincode, or without -n all its approvals",
  examples: ['peer lifecycle chaincode queryapproved -C mychannel -n basic'],
  flags: { ...NAME_FLAGS, sequence, output: jsonOutput(), ...PEER_FLAGS },
  async run(session, flags): Promise<void> {
    const { name, sequence, output: json } = flags;
    const channelId = required(flags.channelID, 'channelID', '-C');
    if (name) {
      const approved = await queryApproved(session.peer(flags), { channelId, name, sequence });
      if (json)
        return session.print(goJson(QueryApprovedChaincodeDefinitionResult, approved, '\t'));
      const heading = `Approved chaincode definition for chaincode '${name}' on channel '${channelId}':`;
      return session.print(heading, approvalLine(approved));
    }
    if (sequence) {
      throw new Error(
        "Specifying parameter 'sequence' is invalid without parameter 'name'. Rerun the command with -n flag",
      );
    }
    const all = await listApproved(session.peer(flags), channelId);
    if (json) return session.print(goJson(QueryApprovedChaincodeDefinitionsResult, all, '\t'));
    const lines = all.approvedChaincodeDefinitions.map(
      (one) => `name: ${one.name}, ${approvalLine(one)}`,
    );
    session.print(`Approved chaincode definitions on channel '${channelId}':`, ...lines);
  },
});

const checkcommitreadiness = verb({
  summary: 'Show which organisations have approved a definition',
  examples: [
    'peer lifecycle chaincode checkcommitreadiness -C mychannel -n basic -v 1.0 --sequence 1',
  ],
  flags: {
    ...DEFINITION_FLAGS,
    inspect: toggle('Show where each other approval differs'),
    output: jsonOutput(),
  },
  async run(session, flags): Promise<void> {
    const definition = definitionOf(session, flags);
    const result = await checkCommitReadiness(session.peer(flags), definition);
    if (!flags.inspect) result.mismatches.clear();
    if (flags.output)
      return session.print(goJson(CheckCommitReadinessResult, withHints(result), '\t'));
    const { name, version, sequence, channelId } = definition;
    session.print(
      `Chaincode definition for chaincode '${name}', version '${version}', sequence '${sequence}' ` +
        `on channel '${channelId}' approval status by org:`,
      ...approvalLines(result),
    );
  },
});

const commit = verb({
  summary: 'Commit a definition that enough organisations have approved',
  examples: [
    `peer lifecycle chaincode commit -C mychannel -n basic -v 1.0 --sequence 1 \\\n  -o orderer.example.com:7050 --tls --cafile orderer-ca.pem \\\n  --peerAddresses peer0.org1.example.com:7051 --tlsRootCertFiles org1-ca.pem \\\n  --peerAddresses peer0.org2.example.com:9051 --tlsRootCertFiles org2-ca.pem`,
  ],
  flags: { ...DEFINITION_FLAGS, ...waitFlags(true) },
  async run(session, flags): Promise<void> {
    const definition = definitionOf(session, flags);
    await commitDefinition(session.network(flags), definition);
  },
});

const querycommitted = verb({
  summary: "Print a chaincode's committed definition, or without -n all on the channel",
  examples: ['peer lifecycle chaincode querycommitted -C mychannel --output json'],
  flags: { ...NAME_FLAGS, output: jsonOutput(), ...PEER_FLAGS },
  async run(session, flags): Promise<void> {
    const { channelID: channelId, name, output: json } = flags;
    if (!channelId) throw new Error('channel name must be specified, with -C');
    if (name) {
      const committed = await queryCommitted(session.peer(flags), { channelId, name });
      if (json) return session.print(goJson(QueryChaincodeDefinitionResult, committed, '\t'));
      return session.print(
        `Committed chaincode definition for chaincode '${name}' on channel '${channelId}':`,
        `${definitionLine(committed)}, Approvals: [${approvalLines(committed).join(', ')}]`,
      );
    }
    const all = await listCommitted(session.peer(flags), channelId);
    if (json) return session.print(goJson(QueryChaincodeDefinitionsResult, all, '\t'));
    const lines = all.chaincodeDefinitions.map(
      (one) => `Name: ${one.name}, ${definitionLine(one)}`,
    );
    session.print(`Committed chaincode definitions on channel '${channelId}':`, ...lines);
  },
});

export const DEFINITION_VERBS = {
  approveformyorg,
  queryapproved,
  checkcommitreadiness,
  commit,
  querycommitted,
};

function definitionOf(session: Session, flags: FlagValues<typeof DEFINITION_FLAGS>): Definition {
  const collectionsFile = flags['collections-config'];
  return {
    channelId: required(flags.channelID, 'channelID', '-C'),
    name: required(flags.name, 'name', '-n'),
    version: required(flags.version, 'version', '-v'),
    sequence: required(flags.sequence, 'sequence', '--sequence'),
    signaturePolicy: flags['signature-policy'],
    channelConfigPolicy: flags['channel-config-policy'],
    initRequired: flags['init-required'],
    endorsementPlugin: flags['endorsement-plugin'],
    validationPlugin: flags['validation-plugin'],
    collections: collectionsFile ? readCollections(session, collectionsFile) : undefined,
  };
}

function approvalLine(approved: QueryApprovedChaincodeDefinitionResult): string {
  const { sequence, version, initRequired, source, endorsementPlugin, validationPlugin } = approved;
  return (
    `sequence: ${sequence}, version: ${version}, init-required: ${initRequired}, ` +
    `package-id: ${source?.localPackage?.packageId ?? ''}, ` +
    `endorsement plugin: ${endorsementPlugin}, validation plugin: ${validationPlugin}`
  );
}

function definitionLine(committed: Omit<QueryChaincodeDefinitionResult, 'approvals'>): string {
  const { version, sequence, endorsementPlugin, validationPlugin } = committed;
  return (
    `Version: ${version}, Sequence: ${sequence}, ` +
    `Endorsement Plugin: ${endorsementPlugin}, Validation Plugin: ${validationPlugin}`
  );
}

function approvalLines({
  approvals,
  mismatches,
}: Pick<CheckCommitReadinessResult, 'approvals'> & Partial<CheckCommitReadinessResult>): string[] {
  return sortedEntries(approvals).map(([mspId, approved]) => {
    const items = mismatches?.get(mspId)?.items ?? [];
    return `${mspId}: ${approved}${items.length > 0 ? ` (mismatch: [${items.join(', ')}])` : ''}`;
  });
}

function withHints({
  approvals,
  mismatches,
}: CheckCommitReadinessResult): CheckCommitReadinessResult {
  const hinted = (item: string): string => {
    const hint = MISMATCH_HINTS.get(item);
    return hint ? `${item} (Check the ${hint})` : item;
  };
  return {
    approvals,
    mismatches: new Map(
      [...mismatches].map(([mspId, { items }]) => [mspId, { items: items.map(hinted) }]),
    ),
  };
}
