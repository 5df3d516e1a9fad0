import { describeResponse, invokeChaincode, queryChaincode } from '../../admin/peer/chaincode.js';
import type { ProposalRequest } from '../../wire/proposal.js';
import type { Command } from '../context.js';
import { type FlagValues, required, text, toggle } from './flags.js';
import { parseCall, parseTransient } from '../../admin/peer/json-input.js';
import { LSCC_DEPLOYMENT_VERBS } from './lscc/deployments.js';
import { LSCC_PACKAGE_VERBS } from './lscc/packages.js';
import { waitFlags } from './session.js';
import { PEER_FLAGS } from './targets.js';
import { verb, verbGroup } from './verb.js';

const CALL_FLAGS = {
  channelID: text('The channel', 'C'),
  name: text('The chaincode', 'n'),
  ctor: text('The call, such as {"Args":["ReadAsset","asset1"]}', 'c', '{}'),
  transient: text(
    'Data for the chaincode that stays off the ledger: a JSON object of base64 values',
  ),
  ...PEER_FLAGS,
};

const invoke = verb({
  summary: 'Have a call endorsed, and send it to be committed',
  examples: [
    `peer chaincode invoke -C mychannel -n basic -c '{"Args":["DeleteAsset","a1"]}' --waitForEvent \\\n  -o orderer.example.com:7050 --tls --cafile orderer-ca.pem \\\n  --peerAddresses peer0.org1.example.com:7051 --tlsRootCertFiles org1-ca.pem \\\n  --peerAddresses peer0.org2.example.com:9051 --tlsRootCertFiles org2-ca.pem`,
  ],
  flags: {
    ...CALL_FLAGS,
    isInit: toggle('Call Init, as --init-required demands', 'I'),
    ...waitFlags(false),
  },
  async run(session, flags): Promise<void> {
    const call = { ...callOf(flags), isInit: flags.isInit };
    const { response } = await invokeChaincode(session.network(flags), call);
    session.logger.info(`Chaincode invoke successful. result: ${describeResponse(response)}`);
  },
});

const query = verb({
  summary: 'Run a call on one peer and print its result',
  examples: [`peer chaincode query -C mychannel -n basic -c '{"Args":["ReadAsset","a1"]}'`],
  flags: {
    ...CALL_FLAGS,
    raw: toggle('Print the result as a list of byte values', 'r'),
    hex: toggle('Print the result in hexadecimal', 'x'),
  },
  async run(session, flags): Promise<void> {
    if (flags.raw && flags.hex)
      throw new Error('options --raw (-r) and --hex (-x) are not compatible');
    const call = callOf(flags);
    const result = await queryChaincode(session.peer(flags), call);
    if (flags.raw) session.print(`[${result.join(' ')}]`);
    else session.print(flags.hex ? result.toString('hex') : result);
  },
});

export const run: Command = verbGroup('peer chaincode', {
  invoke,
  query,
  ...LSCC_PACKAGE_VERBS,
  ...LSCC_DEPLOYMENT_VERBS,
});

function callOf({
  channelID,
  name,
  ctor,
  transient,
}: FlagValues<typeof CALL_FLAGS>): ProposalRequest {
  const channelId = required(channelID, 'channelID', '-C');
  if (!name) throw new Error('must supply value for chaincode name parameter, with -n');
  return {
    channelId,
    chaincodeName: name,
    args: parseCall(ctor),
    transient: parseTransient(transient),
  };
}
