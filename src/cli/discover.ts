import { resolve } from 'node:path';
import type { Options } from 'yargs';
import { accessOf, loadProfile, type Profile, saveProfile } from '../admin/discover-profile.js';
import {
  discoverConfig,
  type DiscoveredEndorsers,
  type DiscoveredPeer,
  discoverEndorsers,
  discoverPeers,
  QueryRefusedError,
} from '../admin/discover.js';
import type { PeerAccess } from '../admin/peer/connection.js';
import { readTextFile } from '../runtime/files.js';
import type { Init } from '../wire/codec.js';
import { ConfigResult } from '../wire/pb/discovery.js';
import type { ChaincodeCall } from '../wire/pb/peer.js';
import type { CliContext } from './context.js';
import { kingpinArguments, parser, textFlag } from './parser.js';
import { goJson, goStructJson } from './peer/go-json.js';

const PROFILE_FLAGS = {
  configFile: textFlag('File that saveConfig writes, to use in place of the six flags below'),
  MSP: textFlag("The user's MSP ID"),
  userCert: textFlag("PEM file of the user's certificate"),
  userKey: textFlag("PEM file of that certificate's key"),
  peerTLSCA: textFlag("PEM file of the CAs that vouch for the peer's TLS; turns TLS on"),
  tlsCert: textFlag('PEM file of the TLS client certificate, for a peer that requires one'),
  tlsKey: textFlag("PEM file of that certificate's key"),
};
const TARGET_FLAGS = {
  server: textFlag('The peer to ask, host:port'),
  channel: textFlag('The channel'),
};
const INTEREST_FLAGS = {
  chaincode: listFlag('A chaincode that the transaction calls, the invoked one first'),
  collection: listFlag('CHAINCODE:C1,C2, the collections that it uses'),
  noPrivateReads: listFlag('A chaincode that only writes to its collections'),
};

/** Every value that a flag was given. */
type Flags = (name: string) => string[];

export async function run(args: string[], context: CliContext): Promise<void> {
  const words = args.length > 0 ? kingpinArguments(args, context) : ['--help'];
  const argv = await parser('discover', words, context)
    .usage("Usage: $0 <command> [flags]\n\nAsk a peer's discovery service, and print JSON")
    .options(PROFILE_FLAGS)
    .command('peers', "List a channel's peers or, without --channel, all known", TARGET_FLAGS)
    .command('config', "Print a channel's MSPs and orderers", TARGET_FLAGS)
    .command('endorsers', 'List who must endorse', { ...TARGET_FLAGS, ...INTEREST_FLAGS })
    .command('saveConfig', 'Save the flags that say who asks in --configFile')
    .demandCommand(1, 'command not specified: use peers, config, endorsers or saveConfig')
    .parseAsync();
  const [verb] = argv._;
  if (argv.help === true || typeof verb !== 'string') return;
  const flags: Flags = (name) => [argv[name]].flat().filter((it) => typeof it === 'string');
  const file = argv.configFile && resolve(context.cwd, argv.configFile);
  if (verb === 'saveConfig') {
    if (!file) throw new Error('--configFile must be used to specify the configuration file');
    saveProfile(file, profileOf(flags, context));
    return;
  }
  const [[server], [channel = '']] = [flags('server'), flags('channel')];
  if (!server) throw new Error('no server specified: give --server HOST:PORT');
  if (!channel && verb !== 'peers') throw new Error('no channel specified: give --channel');
  const ignored = Object.keys(PROFILE_FLAGS).filter((it) => it !== 'configFile' && argv[it]);
  for (const name of file ? ignored : []) {
    context.stderr.write(`--${name} has no effect beside --configFile\n`);
  }
  const warn = (message: string): boolean => context.stderr.write(`Warning: ${message}\n`);
  const profile = file ? loadProfile(file, context.cwd, warn) : profileOf(flags, context);
  const json = await query(verb, accessOf(profile, server), channel, flags).catch(
    (error: unknown) => {
      throw error instanceof QueryRefusedError ? explained(error, verb, channel) : error;
    },
  );
  context.stdout.write(`${json}\n`);
}

function profileOf(flags: Flags, { cwd, stderr }: CliContext): Profile {
  const isGiven = (name: string): boolean => Boolean(flags(name)[0]);
  if (!isGiven('peerTLSCA') && ['tlsCert', 'tlsKey'].some(isGiven)) {
    stderr.write('--tlsCert and --tlsKey have no effect without --peerTLSCA\n');
  }
  const path = (name: string): string => {
    const [given] = flags(name);
    if (!given) return '';
    // So that a profile which cannot work is not saved.
    readTextFile(resolve(cwd, given), `--${name}`);
    return resolve(cwd, given);
  };
  return {
    MSP: flags('MSP')[0] ?? '',
    userCert: path('userCert'),
    userKey: path('userKey'),
    peerTLSCA: path('peerTLSCA'),
    tlsCert: path('tlsCert'),
    tlsKey: path('tlsKey'),
  };
}

async function query(
  verb: string,
  access: PeerAccess,
  channel: string,
  flags: Flags,
): Promise<string> {
  if (verb === 'config') return goJson(ConfigResult, await discoverConfig(access, channel), '\t');
  if (verb === 'endorsers') {
    const found = await discoverEndorsers(access, channel, callsOf(flags));
    return goStructJson([endorsersJson(found)], '\t');
  }
  const peers = await discoverPeers(access, channel);
  return goStructJson(peers.map(channel ? channelPeerJson : localPeerJson), '\t');
}

/** A peer tells nobody why access is denied, so this says what the rules are. */
function explained(refusal: QueryRefusedError, verb: string, channel: string): Error {
  const rule = channel
    ? `the peer must have joined channel ${channel}, and the user must be one of its writers`
    : "without --channel, the user must be an admin of the peer's organisation";
  const hint = refusal.message === 'access denied' ? `: ${rule}. The peer's log has the cause` : '';
  const prefix = verb === 'endorsers' ? 'server returned: ' : '';
  return new Error(prefix + refusal.message + hint, { cause: refusal });
}

function callsOf(flags: Flags): Init<ChaincodeCall>[] {
  const [names, writeOnly] = [flags('chaincode'), flags('noPrivateReads')];
  if (names.length === 0) throw new Error('invocation chain should not be empty: give --chaincode');
  for (const name of writeOnly.filter((it) => !names.includes(it))) {
    throw new Error(
      `chaincode ${name} is specified as not containing private data reads but should be explicitly defined via a chaincode flag`,
    );
  }
  const collections = new Map<string, string[]>();
  for (const mapping of flags('collection')) {
    const [, name, list] = /^([^:=]*)[:=](.*)$/s.exec(mapping) ?? [];
    if (name === undefined || list === undefined) {
      throw new Error(`--collection takes CHAINCODE:C1,C2, not ${JSON.stringify(mapping)}`);
    }
    if (!names.includes(name)) {
      throw new Error(
        `a collection specified chaincode ${name} but it wasn't specified with a chaincode flag`,
      );
    }
    collections.set(name, list.split(','));
  }
  return names.map((name) => ({
    name,
    collectionNames: collections.get(name) ?? [],
    noPrivateReads: writeOnly.includes(name),
  }));
}

function localPeerJson(peer: DiscoveredPeer): object {
  return { MSPID: peer.mspId, Endpoint: peer.endpoint, Identity: peer.certificate };
}

function endorserJson(peer: DiscoveredPeer): object {
  return { MSPID: peer.mspId, LedgerHeight: peer.height, ...localPeerJson(peer) };
}

function channelPeerJson(peer: DiscoveredPeer): object {
  return { ...endorserJson(peer), Chaincodes: peer.chaincodes };
}

function endorsersJson({ chaincode, groups, layouts }: DiscoveredEndorsers): object {
  return {
    Chaincode: chaincode,
    EndorsersByGroups: new Map([...groups].map(([name, peers]) => [name, peers.map(endorserJson)])),
    Layouts: layouts.map((layout) => ({ quantities_by_group: layout })),
  };
}

function listFlag(describe: string): Options {
  return { type: 'string', array: true, requiresArg: true, describe: `${describe}; repeatable` };
}
