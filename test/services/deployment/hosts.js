// Preloaded into each process of a Cluster, in place of a container network's DNS. No other name
// resolves, so nothing leaves loopback.
import dns from 'node:dns';
import { syncBuiltinESMExports } from 'node:module';
import { isIP } from 'node:net';

const hosts = new Map(Object.entries(JSON.parse(process.env.CLUSTER_HOSTS)));

function addressOf(name) {
  if (isIP(name)) return name;
  if (hosts.has(name)) return hosts.get(name);
  throw Object.assign(new Error(`getaddrinfo ENOTFOUND ${name}`), { code: 'ENOTFOUND' });
}

const [lookup, promisedLookup] = [dns.lookup, dns.promises.lookup];
dns.promises.lookup = async (name, options) => promisedLookup(addressOf(name), options);
dns.lookup = (name, ...rest) => {
  try {
    lookup(addressOf(name), ...rest);
  } catch (error) {
    process.nextTick(rest.at(-1), error);
  }
};
// grpc-js also asks for a service's TXT record.
dns.promises.Resolver.prototype.resolveTxt = async () => [];
syncBuiltinESMExports();
