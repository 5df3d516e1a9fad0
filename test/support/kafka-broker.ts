// Kafka brokers of the test's own, on loopback, run from jars that Maven keeps in its repository.
import { randomBytes } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort, inProject, launch, succeed } from './processes.js';
import { tlsAuthority } from './runtime.js';

const CLASS_PATH_GOAL = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath';
// These trade peak speed for a quicker start.
const QUICK_JVM = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];
const [USER, PASSWORD] = ['orderer', 'a hushed word'];

const oneLine = (pem: Buffer) => String(pem).replaceAll('\n', ' ');

async function classPathOf(dir: string, version?: string) {
  const file = join(dir, 'class-path');
  const args = ['-B', '-q', '-f', inProject('test/services/kafka-broker/pom.xml'), CLASS_PATH_GOAL];
  const chosen = version ? [`-Dkafka.version=${version}`] : [];
  const env = { ...process.env, MAVEN_OPTS: `${process.env.MAVEN_OPTS ?? ''} ${QUICK_JVM[0]}` };
  await succeed('mvn', [...args, `-Dmdep.outputFile=${file}`, ...chosen], { env });
  return readFileSync(file, 'utf8');
}

/**
 * Each broker has two addresses: `address` is plain, and `secureAddress` wants TLS, a client
 * certificate of `authority`, and SASL/PLAIN. The first broker is also the cluster's controller.
 * KAFKA_VERSION in the environment picks another release than that of the POM.
 */
export async function startKafka({ size = 1, properties = {} } = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'ledgerd-kafka-'));
  const file = (name: string, content: string | Buffer) => {
    writeFileSync(join(dir, name), content);
    return join(dir, name);
  };
  const classPath = await classPathOf(dir, process.env.KAFKA_VERSION).catch((error) => {
    rmSync(dir, { recursive: true });
    throw error;
  });
  const authority = tlsAuthority('kafka');
  const { certificate, key } = authority.issue();
  const [clusterId, controllerPort] = [randomBytes(16).toString('base64url'), await freePort()];
  const shared = {
    'controller.quorum.voters': `1@127.0.0.1:${controllerPort}`,
    'controller.listener.names': 'CONTROLLER',
    'inter.broker.listener.name': 'PLAIN',
    'listener.security.protocol.map': 'CONTROLLER:PLAINTEXT,PLAIN:PLAINTEXT,SECURE:SASL_SSL',
    'ssl.keystore.type': 'PEM',
    'ssl.keystore.key': oneLine(key),
    'ssl.keystore.certificate.chain': oneLine(certificate),
    'ssl.truststore.type': 'PEM',
    'ssl.truststore.certificates': oneLine(authority.root),
    'listener.name.secure.ssl.client.auth': 'required',
    'sasl.enabled.mechanisms': 'PLAIN',
    'listener.name.secure.plain.sasl.jaas.config': `org.apache.kafka.common.security.plain.PlainLoginModule required user_${USER}="${PASSWORD}";`,
    'auto.create.topics.enable': false,
    'log.retention.ms': -1,
    'log.cleaner.enable': false,
    'log.index.size.max.bytes': 65_536,
    'message.max.bytes': 20 * 1024 * 1024,
    'replica.fetch.max.bytes': 20 * 1024 * 1024,
    'num.network.threads': 1,
    'num.io.threads': 2,
    // A broker that was killed is let in again only once its session has run out.
    'broker.heartbeat.interval.ms': 300,
    'broker.session.timeout.ms': 4000,
    ...properties,
  };

  async function broker(id: number) {
    const [address, secureAddress] = [await freePort(), await freePort()].map(
      (port) => `127.0.0.1:${port}`,
    );
    const listeners = `PLAIN://${address},SECURE://${secureAddress}`;
    const own = {
      'node.id': id,
      'process.roles': id === 1 ? 'broker,controller' : 'broker',
      listeners: id === 1 ? `${listeners},CONTROLLER://127.0.0.1:${controllerPort}` : listeners,
      'advertised.listeners': listeners,
      'log.dirs': join(dir, `data${id}`),
    };
    const lines = Object.entries({ ...shared, ...own }).map((entry) => entry.join('='));
    const settings = file(`broker${id}.properties`, lines.join('\n'));
    const java = (...args: string[]) => [...QUICK_JVM, '-Xmx512m', '-cp', classPath, ...args];
    mkdirSync(own['log.dirs']);
    file(`data${id}/meta.properties`, `version=1\nnode.id=${id}\ncluster.id=${clusterId}\n`);
    let running: ReturnType<typeof launch> | undefined;
    return {
      id,
      address,
      secureAddress,
      dataDir: own['log.dirs'],
      async start() {
        running = launch('java', java('kafka.Kafka', settings), { cwd: dir, keep: true });
        await running.waitFor(/Kafka Server started/);
      },
      stop: async (signal = 'SIGKILL') => void (await running?.kill(signal)),
    };
  }

  const brokers: Awaited<ReturnType<typeof broker>>[] = [];
  for (let id = 1; id <= size; id++) brokers.push(await broker(id));
  async function stop() {
    await Promise.all(brokers.map((each) => each.stop()));
    rmSync(dir, { recursive: true, force: true });
  }
  await Promise.all(brokers.map((each) => each.start())).catch(async (error) => {
    await stop();
    throw error;
  });
  return { brokers, authority, user: USER, password: PASSWORD, stop };
}
