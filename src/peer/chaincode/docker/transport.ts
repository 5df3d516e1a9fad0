import { Agent as HttpAgent } from 'node:http';
import type { ClientRequest, IncomingMessage } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import type { AgentOptions } from 'node:https';
import type { DockerOptions } from 'dockerode';
import { loadCertificates, loadKeyPair } from '../../../runtime/tls.js';
import type { PeerSettings } from '../../settings.js';

type Vm = PeerSettings['vm'];

/** dockerode takes whatever it is not given from DOCKER_HOST and its kin, which Fabric ignores. */
const UNSET = Object.fromEntries(
  'socketPath host port pathPrefix username ca cert key timeout'
    .split(' ')
    .map((name) => [name, undefined]),
);

/** How dockerode reaches `vm.endpoint`. `onResponse` sees the headers that dockerode drops. */
export function transportOf(
  { endpoint, docker: { tls } }: Vm,
  onResponse: (response: IncomingMessage) => void,
): DockerOptions {
  const socketPath = /^(?:unix|npipe):\/\/(.+)$/.exec(endpoint)?.[1];
  if (socketPath !== undefined) {
    return { ...UNSET, socketPath, protocol: 'http', ...guarded(new HttpAgent(), onResponse) };
  }
  const [, scheme, host, port] =
    /^(tcp|https?):\/\/([\w.-]+|\[[\da-f:.]+\])(?::(\d+))?\/?$/i.exec(endpoint) ?? [];
  if (host === undefined) {
    throw new Error("vm.endpoint is not an engine's address: give unix:///path or tcp://host:port");
  }
  const secure = tls.enabled || scheme?.toLowerCase() === 'https';
  const protocol = secure ? 'https' : 'http';
  const agent = secure ? new HttpsAgent(credentialsOf(tls)) : new HttpAgent();
  const address = { host: `${protocol}://${host}`, port: port ?? (secure ? 2376 : 2375) };
  return { ...UNSET, ...address, protocol, ...guarded(agent, onResponse) };
}

function credentialsOf({ ca, cert, key }: Vm['docker']['tls']): AgentOptions {
  const roots = loadCertificates([ca.file], 'vm.docker.tls.ca.file');
  const trust = roots.length > 0 ? { ca: roots } : {};
  if (cert.file === '' && key.file === '') return trust;
  const pair = loadKeyPair(
    { path: cert.file, setting: 'vm.docker.tls.cert.file' },
    { path: key.file, setting: 'vm.docker.tls.key.file' },
  );
  return { ...trust, cert: pair.certificate, key: pair.key };
}

/**
 * dockerode follows a redirect with a request whose errors nobody handles, and waits for ever on
 * an answer that is cut short. An agent meets each request first, so it can prevent both.
 */
function guarded(
  agent: HttpAgent,
  onResponse: (response: IncomingMessage) => void,
): { agent: HttpAgent } {
  const pool = agent as HttpAgent & { addRequest(request: ClientRequest, to: unknown): void };
  const addRequest = pool.addRequest.bind(pool);
  pool.addRequest = (request, to): void => {
    request.prependListener('response', (response) => {
      delete response.headers.location;
      response.on('error', (error) => request.emit('error', error));
      onResponse(response);
    });
    addRequest(request, to);
  };
  return { agent };
}
