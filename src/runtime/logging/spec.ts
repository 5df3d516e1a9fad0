/** Fabric's levels, from the most talkative. */
const LEVELS = ['payload', 'debug', 'info', 'warn', 'error', 'dpanic', 'panic', 'fatal'] as const;
const ALIASES = new Map([
  ['warning', 'warn'],
  ['notice', 'info'],
  ['critical', 'error'],
]);
const MODULE_NAME = /^[\w#-]+(?:\.[\w#-]+)*\.?$/;

/** What Fabric calls the modules that have other names here, so that its specs keep their effect. */
const FABRIC_NAMES = new Map([
  ['committer', ['committer.txvalidator', 'vscc', 'validation']],
  ['gossip', ['gossip.comm', 'gossip.discovery', 'gossip.gossip', 'gossip.service']],
  ['gossip.channel', ['gossip.election', 'gossip.state']],
  ['ledger', ['kvledger', 'ledgermgmt', 'blkstorage']],
  ['operations', ['peer.operations', 'orderer.operations']],
  ['orderer', ['orderer.common.server']],
  ['orderer.admin', ['orderer.common.channelparticipation']],
  ['orderer.broadcast', ['orderer.common.broadcast']],
  ['orderer.channels', ['orderer.common.multichannel']],
  ['orderer.cluster', ['orderer.common.cluster']],
  ['orderer.consensus', ['orderer.consensus.etcdraft']],
  ['orderer.deliver', ['common.deliver']],
  ['orderer.follower', ['orderer.common.follower']],
  ['orderer.grpc', ['comm.grpc.server', 'core.comm']],
  ['peer', ['nodeCmd']],
  ['peer.blocksprovider', ['deliveryClient']],
  ['peer.deliver', ['common.deliver', 'common.deliverevents']],
  ['peer.grpc', ['comm.grpc.server', 'core.comm']],
]);

type SpecLevel = (typeof LEVELS)[number];

export function severity(level: SpecLevel): number {
  return LEVELS.indexOf(level);
}

/** Levels by module, written `[module[,module...]=]level[:...]`, such as `peer,deliver=debug:warn`. */
export class LogSpec {
  readonly #levels = new Map<string, SpecLevel>();
  #fallback: SpecLevel = 'info';

  constructor(text: string) {
    for (const segment of text.split(':')) {
      const problem = this.#add(segment);
      if (problem) throw new Error(`invalid logging specification '${text}': ${problem}`);
    }
  }

  /** The level of the module's own name, or else of Fabric's for it, or else of an ancestor. */
  levelOf(module: string): SpecLevel {
    const names = [module, ...(FABRIC_NAMES.get(module) ?? [])];
    // A name that ends in a dot is not inherited.
    let candidates = names.flatMap((name) => [`${name}.`, name]);
    for (let parents = names; candidates.length > 0; candidates = parents) {
      const level = candidates.map((name) => this.#levels.get(name)).find(Boolean);
      if (level) return level;
      parents = parents.flatMap((name) => /^.*(?=\.)/.exec(name) ?? []);
    }
    return this.#fallback;
  }

  toString(): string {
    const segments = [...this.#levels].map(([module, level]) => `${module}=${level}`);
    return [...segments.sort(), this.#fallback].join(':');
  }

  /** Returns what is wrong with the segment, if anything. */
  #add(segment: string): string | undefined {
    const [first = '', second, ...rest] = segment.split('=');
    if (first === '' && second !== undefined) return `no logger specified in segment '${segment}'`;
    const level = segment === '' ? 'info' : levelNamed(second ?? first);
    if (!level || rest.length > 0) {
      return `bad segment '${segment}'; give debug, info, warn or error, alone or as module=level`;
    }
    if (second === undefined) this.#fallback = level;
    for (const module of second === undefined ? [] : first.split(',')) {
      if (!MODULE_NAME.test(module)) return `bad logger name '${module}'`;
      this.#levels.set(module, level);
    }
    return undefined;
  }
}

function levelNamed(text: string): SpecLevel | undefined {
  const name = text.toLowerCase();
  return LEVELS.find((level) => level === (ALIASES.get(name) ?? name));
}
