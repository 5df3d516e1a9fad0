// The life of some chaincode, from channels of Fabric 1.x into `_lifecycle`, with every refusal.
import { discoverEndorsers, discoverPeers } from '../../../src/admin/discover.js';
import { collectionConfig } from '../../../src/admin/peer/definition.js';
import { buildPackage, packageIdOf } from '../../../src/peer/chaincode/package.js';
import { parsePolicy } from '../../../src/policy/language.js';
import { sha256 } from '../../../src/wire/bytes.js';
import * as Lifecycle from '../../../src/wire/pb/lifecycle.js';
import {
  ApplicationPolicy,
  ChaincodeAction,
  ChaincodeCall,
  CollectionConfigPackage,
  ProposalResponsePayload,
} from '../../../src/wire/pb/peer.js';
import { decodeReadWriteSet } from '../../../src/wire/rwset.js';
import { code, policy, signed, spec } from './packages.js';
import { type Scene, until } from './scene.js';

export interface Outcome {
  status?: number;
  message?: string;
  /** The namespaces of the read-write set. */
  touched?: string;
  /** A hash of the interest and of all that is signed but a failure's words and the proposal. */
  digest?: string;
  code?: string;
  value?: unknown;
}

const PUT = ['put', 'a', '1'];
const INDEX = 'META-INF/statedb/couchdb/indexes/a.json';
const ORG1 = { name: 'ours', policy: "OR('Org1MSP.member')", memberOnlyRead: true };
const ORG2 = { name: 'theirs', policy: "OR('Org2MSP.member')", memberOnlyWrite: true };

const collections = (...list) =>
  CollectionConfigPackage.encode({ config: list.map(collectionConfig) });
const membersAre = (memberOrgsPolicy) =>
  CollectionConfigPackage.encode({
    config: [{ staticCollectionConfig: { name: 'c', memberOrgsPolicy } }],
  });
const principal = (identity) => ({
  signaturePolicy: { rule: { signedBy: 0 }, identities: [identity] },
});

/** Gives the outcome of each step, by its title. */
export async function converse(scene: Scene): Promise<Record<string, Outcome>> {
  const talk = new Conversation(scene);
  const migrate = await scene.open('old', ['V1_4_2'], {
    'lscc/GetDeploymentSpec': '/Channel/Application/Org1MSP/Admins',
  });
  await scene.open('older', ['V1_1']);
  await scene.open('trial', ['V1_1', 'V1_1_PVTDATA_EXPERIMENTAL']);
  for (const part of [install, refuseDeploys, deploy, query, run, upgrade, useOlder])
    await part(talk);
  await migrate();
  await redefine(talk);
  return talk.outcomes;
}

class Conversation {
  outcomes: Record<string, Outcome> = {};

  constructor(readonly scene: Scene) {}

  async ask(title, chaincode, args, { channel = 'old', signer = undefined, commit = false } = {}) {
    const answer = await this.scene.call(channel, chaincode, args, signer);
    const outcome = outcomeOf(answer, this.scene.home);
    if (commit && answer.endorsement) outcome.code = await this.scene.commit(answer);
    this.outcomes[title] = outcome;
  }

  lscc = (title, args, options?) => this.ask(title, 'lscc', args, options);

  /** `more` are the policy, the two plugins and the collections. */
  define(title, kind, id, { init = PUT, more = [], channel = 'old', ...options } = {}) {
    return this.lscc(title, [kind, channel, spec(id, init), ...more], { channel, ...options });
  }

  async install(
    id,
    { wrap = (bytes) => bytes, args = undefined, files = {}, title = `install ${id}` } = {},
  ) {
    await this.scene.serve(id);
    const bytes = wrap(spec(id, args, await code({ 'src/id': id, ...files })));
    await this.lscc(title, ['install', bytes], { channel: '' });
  }

  /** Fabric announces a moment after it commits. */
  async announces(title, name, version) {
    const value = await until(async () => {
      const [{ versions }] = await discoverPeers(this.scene.admin, 'old');
      if (versions.get(name) !== version) throw new Error(`${name} is ${versions.get(name)}`);
      return [...versions].map((pair) => pair.join(':')).sort();
    });
    this.outcomes[title] = { value };
  }
}

function outcomeOf({ response, payload, interest, proposal }, home: string): Outcome {
  const { txId } = proposal.channelHeader;
  const action = ChaincodeAction.decode(ProposalResponsePayload.decode(payload).extension);
  const events = Buffer.from(action.events.toString('latin1').replace(txId, 'TXID'), 'latin1');
  const succeeded = response.status < 400;
  // Fabric lists the calls in no fixed order.
  const calls = (interest?.chaincodes ?? []).map(ChaincodeCall.encode).sort(Buffer.compare);
  const digest = sha256(
    ChaincodeAction.encode({
      ...action,
      events,
      response: succeeded ? action.response : undefined,
    }),
    ...calls,
    response.payload,
  );
  return {
    status: response.status,
    message: response.message.replaceAll(txId, 'TXID').replaceAll(home, 'HOME'),
    touched: decodeReadWriteSet(action.results)
      .map(({ namespace }) => namespace)
      .join(),
    digest: digest.toString('base64url').slice(0, 16),
  };
}

async function install(talk: Conversation) {
  const { client } = talk.scene.org;
  const local = { channel: '' };
  await talk.lscc('list no packages', ['getinstalledchaincodes'], local);
  await talk.lscc('no function', [], local);
  await talk.lscc('an unknown function', ['start'], local);
  await talk.lscc('install nothing', ['install'], local);
  await talk.lscc('install noise', ['install', 'noise'], local);
  await talk.lscc('install as a client', ['install', spec('cc:1')], { ...local, signer: client });
  for (const id of ['a b:1', 'a--b:1', '_lifecycle:1', 'qscc:1', 'lscc:1', 'cc:', 'cc:1/2']) {
    await talk.lscc(`install ${id}`, ['install', spec(id)], local);
  }
  await talk.install('cc:1', { files: { [INDEX]: '{"index":{"fields":["a"]}}' } });
  talk.outcomes["a builder's metadata"] = { value: talk.scene.builtLast() };
  await talk.install('cc:1', { title: 'install twice' });
  await talk.install('cc:2.0+x', { args: ['é"\\\n\t\x7f\'', Buffer.of(0, 255)] });
  await talk.install('helper:1', { args: [] });
  await talk.install('badindex:1', {
    files: { [INDEX]: '{"index":{"fields":["a"]},"type":"text"}' },
  });
  const unbuildable = spec('unbuilt:1', [], await code({ 'src/other': '' }));
  await talk.lscc('install what does not build', ['install', unbuildable], local);
  await talk.install('owned:1', { wrap: (it) => signed(it, "OR('Org1MSP.client')") });
  await talk.install('owned:2', { wrap: (it) => signed(it, "OR('Org1MSP.admin')", []) });
  await talk.install('owned:3', { wrap: (it) => signed(it, "OR('Org1MSP.member')") });
  await talk.lscc('list packages', ['GetInstalledChaincodes'], local);
  await talk.lscc('list packages as a client', ['getinstalledchaincodes'], {
    ...local,
    signer: client,
  });
  await talk.lscc('list packages with an argument', ['getinstalledchaincodes', 'x'], local);
}

async function refuseDeploys(talk: Conversation) {
  const refuse = (title, options) => talk.define(`deploy ${title}`, 'deploy', 'cc:1', options);
  const withCollections = (title, bytes) => refuse(title, { more: ['', '', '', bytes] });
  await talk.lscc('deploy with too few arguments', ['deploy', 'old']);
  await talk.lscc('deploy on no channel', ['deploy', '', spec('cc:1', PUT)]);
  await talk.lscc('deploy noise', ['deploy', 'old', 'noise']);
  await talk.lscc('deploy with code', ['deploy', 'old', spec('cc:1', PUT, Buffer.of(1))]);
  await talk.define('deploy a bad name', 'deploy', '-cc:1');
  await talk.define('deploy what is not installed', 'deploy', 'cc:9');
  await talk.define('upgrade what is not deployed', 'upgrade', 'cc:1');
  await refuse('with too many arguments', { more: ['', '', '', '', ''] });
  await refuse('as a client', { signer: talk.scene.org.client });
  await refuse('whose Init crashes', { init: ['crash'] });
  await refuse('whose Init refuses', { init: ['refuse'] });
  await refuse('whose Init writes private data', {
    init: [...PUT, 'ours'],
    more: ['', '', '', collections(ORG1)],
  });
  await withCollections('with noise for collections', 'noise');
  await withCollections(
    'with an empty collection',
    CollectionConfigPackage.encode({ config: [{}] }),
  );
  await withCollections('with no member policy', membersAre(undefined));
  await withCollections('with an empty member policy', membersAre({}));
  await withCollections(
    'with a malformed role',
    membersAre(principal({ principal: Buffer.of(255) })),
  );
  await withCollections(
    'with an anonymous member',
    membersAre(principal({ principalClassification: 3 })),
  );
  await withCollections(
    'with an unknown identity',
    membersAre(principal({ principalClassification: 2 })),
  );
  await withCollections(
    'with a rule out of range',
    membersAre({ signaturePolicy: { rule: { signedBy: 1 } } }),
  );
  await withCollections(
    'with a stranger',
    collections({ name: 'c', policy: "AND('Org9MSP.member')" }),
  );
  await talk.ask('call what is not deployed', 'cc', PUT);
}

async function deploy(talk: Conversation) {
  const { client } = talk.scene.org;
  const more = [policy("OR('Org1MSP.peer')"), '', '', collections(ORG1, ORG2)];
  await talk.define('deploy', 'deploy', 'cc:1', { more, commit: true });
  await talk.define('deploy again', 'deploy', 'cc:1');
  await talk.define('deploy with private data through a call', 'deploy', 'helper:1', {
    init: ['call', 'cc', ...PUT, 'ours'],
  });
  await talk.define('deploy with other plugins', 'deploy', 'helper:1', { more: ['', 'e', 'v'] });
  await talk.define('deploy with defaults', 'deploy', 'helper:1', {
    init: ['get', 'a'],
    commit: true,
  });
  await talk.define("deploy against the owners' policy", 'deploy', 'owned:1');
  await talk.define('deploy a signed package', 'deploy', 'owned:1', {
    signer: client,
    commit: true,
  });
  await talk.announces('announce', 'owned', '1');
}

async function query(talk: Conversation) {
  for (const name of ['getid', 'ChaincodeExists', 'getccdata', 'GetChaincodeData', 'getdepspec']) {
    await talk.lscc(name, [name, 'old', 'cc']);
    await talk.lscc(`${name} of an unknown name`, [name, 'old', 'ghost']);
  }
  await talk.lscc('the spec of a signed package', ['GetDeploymentSpec', 'old', 'owned']);
  await talk.lscc('the spec, against an ACL', ['getdepspec', 'old', 'cc'], {
    signer: talk.scene.other.admin,
  });
  await talk.lscc('getid with too few arguments', ['getid', 'old']);
  await talk.lscc('getid on an unknown channel', ['getid', 'elsewhere', 'cc']);
  await talk.lscc('getchaincodes', ['getchaincodes']);
  await talk.lscc('getchaincodes of an empty channel', ['GetChaincodes'], { channel: 'older' });
  await talk.lscc('collections', ['GetCollectionsConfig', 'cc']);
  await talk.lscc('no collections', ['getcollectionsconfig', 'helper']);
  await talk.ask('_lifecycle before V2_0', '_lifecycle', ['QueryChaincodeDefinitions', '']);
  const found = await discoverEndorsers(talk.scene.admin, 'old', [
    { name: 'cc', collectionNames: ['ours'] },
  ]);
  const value = [...found.groups.values()].flat().map(({ mspId }) => mspId);
  talk.outcomes['discover endorsers'] = { value };
}

async function run(talk: Conversation) {
  await talk.ask('read what Init wrote', 'cc', ['get', 'a']);
  await talk.ask('write', 'cc', ['put', 'b', '2'], { commit: true });
  await talk.ask('set a key policy', 'cc', ['own', 'b'], { commit: true });
  await talk.ask('read a key policy', 'cc', ['owner', 'b']);
  await talk.ask('write private data', 'cc', ['put', 'p', 'secret', 'ours'], { commit: true });
  await talk.ask('read private data', 'cc', ['get', 'p', 'ours']);
  await talk.ask('read private data as an outsider', 'cc', ['get', 'p', 'ours'], {
    signer: talk.scene.other.client,
  });
  await talk.ask("write to others' collection", 'cc', [...PUT, 'theirs']);
  await talk.ask('write to an implicit collection', 'cc', [...PUT, '_implicit_org_Org1MSP']);
  await talk.ask('call another chaincode', 'helper', ['call', 'cc', 'put', 'c', '3'], {
    commit: true,
  });
  await talk.ask('call lscc', 'helper', ['call', 'lscc', 'getccdata', 'old', 'cc']);
}

async function upgrade(talk: Conversation) {
  const { client } = talk.scene.org;
  const more = ['', '', '', collections(ORG1, ORG2, { ...ORG1, name: 'more' })];
  await talk.define('upgrade to the same version', 'upgrade', 'cc:1');
  await talk.define('upgrade as a client', 'upgrade', 'cc:2.0+x', { signer: client });
  await talk.define('upgrade', 'upgrade', 'cc:2.0+x', {
    init: ['put', 'a', '2'],
    more,
    commit: true,
  });
  await talk.ask('call the new version', 'cc', ['put', 'q', '1', 'more'], { commit: true });
  await talk.define('upgrade against the old policy', 'upgrade', 'owned:2');
  await talk.define('upgrade against the new policy', 'upgrade', 'owned:2', { signer: client });
  await talk.define('upgrade under both policies', 'upgrade', 'owned:3', {
    signer: client,
    commit: true,
  });
  await talk.lscc('getchaincodes after upgrades', ['getchaincodes']);
  await talk.announces('announce the upgrades', 'owned', '3');
}

async function useOlder(talk: Conversation) {
  const more = ['', '', '', collections(ORG1)];
  const [older, trial] = [{ channel: 'older' }, { channel: 'trial' }];
  await talk.define('V1_1: deploy with collections', 'deploy', 'cc:1', { ...older, more });
  await talk.define('V1_1: deploy', 'deploy', 'cc:1', { ...older, commit: true });
  await talk.ask('V1_1: set a key policy', 'cc', ['own', 'a'], older);
  await talk.ask('V1_1: read a key policy', 'cc', ['owner', 'a'], older);
  await talk.ask('call into another channel', 'helper', ['call', 'cc/older', 'get', 'a']);
  await talk.define('experiment: deploy with collections', 'deploy', 'cc:1', {
    ...trial,
    more,
    commit: true,
  });
  await talk.define('experiment: upgrade with collections', 'upgrade', 'cc:2.0+x', {
    ...trial,
    more,
  });
  await talk.define('experiment: upgrade with empty ones', 'upgrade', 'cc:2.0+x', {
    ...trial,
    more: ['', '', '', ''],
  });
  await talk.define('experiment: upgrade', 'upgrade', 'cc:2.0+x', { ...trial, commit: true });
}

async function redefine(talk: Conversation) {
  await talk.ask('V2_0: call', 'cc', ['put', 'd', '4'], { commit: true });
  await talk.ask('V2_0: read private data', 'cc', ['get', 'p', 'ours']);
  await talk.define('V2_0: upgrade', 'upgrade', 'cc:1');
  await talk.define('V2_0: deploy', 'deploy', 'badindex:1');
  await talk.lscc('V2_0: getchaincodes', ['getchaincodes']);

  const files = [{ name: 'src/id', content: Buffer.from('modern') }];
  const chaincodeInstallPackage = await buildPackage(
    { type: 'test', path: '', label: 'cc' },
    files,
  );
  const packageId = packageIdOf('cc', chaincodeInstallPackage);
  await talk.scene.serve(packageId, 'modern');
  const input = Lifecycle.InstallChaincodeArgs.encode({ chaincodeInstallPackage });
  await talk.scene.call('', '_lifecycle', ['InstallChaincode', input]);
  const definition = (...list) => ({
    name: 'cc',
    version: '3',
    sequence: 1n,
    validationParameter: ApplicationPolicy.encode({
      signaturePolicy: parsePolicy("OR('Org1MSP.peer')"),
    }),
    collections: { config: list.map(collectionConfig) },
  });
  const approval = (args) => [
    'ApproveChaincodeDefinitionForMyOrg',
    Lifecycle.ApproveChaincodeDefinitionForMyOrgArgs.encode(args),
  ];
  await talk.ask('redefine without a collection', '_lifecycle', approval(definition(ORG1)));
  const whole = definition(ORG1, ORG2, { ...ORG1, name: 'more' });
  // Its read-write set depends on the package's ID, and so on zlib.
  const approved = approval({ ...whole, source: { localPackage: { packageId } } });
  await talk.scene.commit(await talk.scene.call('old', '_lifecycle', approved));
  const committed = [
    'CommitChaincodeDefinition',
    Lifecycle.CommitChaincodeDefinitionArgs.encode(whole),
  ];
  await talk.ask('redefine', '_lifecycle', committed, { commit: true });
  await talk.announces('announce the sequence', 'cc', '1');
  await talk.ask('the new definition has the state', 'cc', ['get', 'p', 'ours']);
  await talk.ask('old chaincode calls new', 'helper', ['call', 'cc', 'put', 'e', '5'], {
    commit: true,
  });
}
