// Every one is lenient: most peers have these in their core.yaml and never use Docker.
import { isScalar } from '../../../runtime/settings/resolve.js';
import { noEffect, Setting } from '../../../runtime/settings/schema.js';
import { boolean, integer, lenient, listOf, path, text } from '../../../runtime/settings/types.js';
import { isMapping, parseYaml } from '../../../runtime/yaml.js';

const word = (fallback: string, description: string): Setting<string> =>
  lenient(text(fallback, description));
const words = (description: string): Setting<readonly string[]> =>
  lenient(listOf(text('', description)));
const flag = (description: string): Setting<boolean> => lenient(boolean(false, description));
const file = (description: string): Setting<string> => lenient(path('', description));
const amount = (description: string): Setting<number> =>
  lenient(integer(0, description, { min: -1, max: Number.MAX_SAFE_INTEGER }));

function options(description: string): Setting<Readonly<Record<string, string>>> {
  const read = (given: unknown): Record<string, string> => {
    const value =
      typeof given === 'string' ? parseYaml(given, 'the value', { scalarsAsText: true }) : given;
    if (!isMapping(value) || !Object.values(value).every(isScalar)) {
      throw new Error('expected names and values, such as {max-size: 50m}');
    }
    return Object.fromEntries(Object.entries(value).map(([name, it]) => [name, String(it)]));
  };
  return lenient(new Setting('{}', description, read));
}

const HOST_CONFIG = {
  NetworkMode: word('host', 'The network of chaincode containers.'),
  Dns: words('Their DNS servers.'),
  DnsSearch: words('Their DNS search domains.'),
  ExtraHosts: words('Lines for their /etc/hosts, as name:address.'),
  LogConfig: {
    Type: word('', "Their logging driver; the engine's own when empty."),
    Config: options("The driver's options."),
  },
  CapAdd: words('Kernel capabilities that they gain.'),
  CapDrop: words('Kernel capabilities that they lose.'),
  SecurityOpt: words('Their security options.'),
  ReadonlyRootfs: flag('Whether their root file system is read-only.'),
  IpcMode: word('', 'Their IPC namespace.'),
  PidMode: word('', 'Their process namespace.'),
  UTSMode: word('', 'Their host name namespace.'),
  CgroupParent: word('', 'Their parent control group.'),
  Memory: amount('The bytes of memory that each may use; 0 for no limit.'),
  MemorySwap: amount('The bytes of memory and swap together; -1 for no limit.'),
  MemorySwappiness: amount('How readily they swap, from 0 to 100.'),
  OomKillDisable: flag('Whether one that runs out of memory is spared.'),
  CpuShares: amount('Their relative share of the CPUs.'),
  CpuPeriod: amount('The microseconds in a CPU period.'),
  CpuQuota: amount('The microseconds of CPU that each gets in a period.'),
  CpusetCpus: word('', 'The CPUs that they may run on.'),
  CpusetMems: word('', 'The memory nodes that they may use.'),
  BlkioWeight: amount('Their relative share of disk time.'),
  '*': noEffect('As in Fabric, it is not passed to Docker.'),
};

/** core.yaml's `vm`. */
export const VM = {
  endpoint: word('', 'The Docker engine that builds and runs chaincode; none when empty.'),
  docker: {
    tls: {
      enabled: flag('Whether a tcp:// engine is dialled with TLS.'),
      ca: { file: file("The CA of the engine's certificate.") },
      cert: { file: file('The certificate shown to the engine.') },
      key: { file: file("That certificate's private key.") },
    },
    attachStdout: flag("Whether containers' output goes to the peer's log."),
    hostConfig: HOST_CONFIG,
  },
};

/** Docker's part of core.yaml's `chaincode`. */
export const IMAGES = {
  builder: word('$(DOCKER_NS)/fabric-ccenv:$(TWO_DIGIT_VERSION)', 'The image that compiles Go.'),
  pull: flag('Whether each Docker build pulls its runtime image afresh.'),
  golang: {
    runtime: word('$(DOCKER_NS)/fabric-baseos:$(TWO_DIGIT_VERSION)', 'The image that runs Go.'),
    dynamicLink: flag('Whether Go built in Docker is linked dynamically.'),
  },
  java: {
    runtime: word('$(DOCKER_NS)/fabric-javaenv:2.5', 'The image that builds and runs Java.'),
  },
  node: {
    runtime: word('$(DOCKER_NS)/fabric-nodeenv:2.5', 'The image that builds and runs Node.'),
  },
};

export const NETWORK_ID = word(
  'dev',
  "What the names of chaincode's images and containers begin with.",
);
