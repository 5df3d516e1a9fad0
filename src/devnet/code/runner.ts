import type { ChaincodeProcess } from '../../peer/chaincode/launch/launcher.js';
import type { ShimStream } from '../../peer/chaincode/shim/stream.js';
import { type Logger, silentLogger } from '../../runtime/logging/logger.js';
import { formatDuration } from '../../runtime/settings/duration.js';
import { messageOf } from '../../wire/errors.js';
import { type ChaincodeMessage, ChaincodeMessageType as Type } from '../../wire/pb/chaincode.js';
import type { Build } from './builds.js';
import type { Reception } from './reception.js';

const START_TIMEOUT_MS = 60_000;
const MAX_HELD_LINES = 1000;
/** The Node shim prints its usage whatever the fault. */
const SHIM_USAGE =
  /fabric-chaincode-node start --peer\.address[^]*?--module-path.*\s*|Major failure to start.*\n/g;
/** The log has a time of its own. */
const SHIM_LOG_PREFIX = /^\S+Z (\w+) +\[c-api:[^\]]*\] +/;
/** Stack frames that say nothing about the contract. */
const FOREIGN_FRAME =
  /\n +at .*(?:node:|node_modules[/\\](?:fabric-shim|yargs)|program-shim[/\\]|\[worker eval\]).*/g;

export interface RunnerHost {
  readonly name: string;
  readonly reception: Reception;
  /** For what the contract prints. */
  readonly logger: Logger;
  localize(text: string): string;
}

interface Call {
  toPeer(message: ChaincodeMessage): void;
  end(): void;
  fail(reason: Error): void;
}

/** Channel names hold no space, so no two calls share a key. */
export function callKey({ channelId, txid }: ChaincodeMessage): string {
  return `${channelId} ${txid}`;
}

/** One life of one build, for one peer. */
export class Runner {
  /** Rejects, quoting the code's last words, if it ends before it has registered. */
  readonly started: Promise<void>;
  private readonly id: string;
  private readonly process: Promise<ChaincodeProcess | undefined>;
  private readonly calls = new Map<string, Call>();
  private readonly logger: Logger;
  /** Output waits until the code has started: if it fails to, the error quotes it, and only once. */
  private readonly held: string[] = [];
  private settle: (failure?: Error) => void = () => undefined;
  private stream: ShimStream | undefined;
  private endReason: Error | undefined;

  constructor(
    build: Build,
    mspId: string,
    private readonly host: RunnerHost,
  ) {
    const { name, reception } = host;
    this.logger = host.logger.with({ chaincode: name, peer: mspId });
    this.started = new Promise((resolve, reject) => {
      this.settle = (failure): void => (failure ? reject(failure) : resolve());
    });
    const late = `it did not connect to the peer within ${formatDuration(START_TIMEOUT_MS)}`;
    const timer = setTimeout(() => void this.stop(new Error(late)), START_TIMEOUT_MS);
    void this.started.catch(() => undefined).then(() => clearTimeout(timer));
    this.id = reception.expect(name, (stream) => this.converse(stream));
    const output: Logger = {
      ...silentLogger,
      info: (line) => this.print(line),
      with: () => output,
    };
    this.process = build
      .start({ id: this.id, address: reception.address, mspId, logger: output })
      .then(
        (process) => {
          void process.ended.then((how) => this.exited(how));
          return process;
        },
        (error: unknown) => void this.exited(messageOf(error)),
      );
  }

  get ended(): boolean {
    return this.endReason !== undefined;
  }

  /** Resolves once the call's last message has gone to the peer. */
  async execute(call: ChaincodeMessage, toPeer: Call['toPeer']): Promise<void> {
    await this.started;
    if (this.endReason) throw this.endReason;
    await new Promise<void>((end, fail) => {
      // The peer repeats an ID only after it has given up on the earlier call.
      this.calls.get(callKey(call))?.end();
      this.calls.set(callKey(call), { toPeer, end, fail });
      this.send(call);
    });
  }

  send(message: ChaincodeMessage): void {
    void this.stream?.send(message);
  }

  /** Fails the calls in flight, and resolves once the code is gone. */
  async stop(reason: Error): Promise<void> {
    this.end(reason);
    await (await this.process)?.stop();
  }

  private async converse(stream: ShimStream): Promise<void> {
    this.stream = stream;
    for (const line of this.held.splice(0)) this.print(line);
    this.settle();
    try {
      for (let next = await stream.next(); !next.done; next = await stream.next()) {
        this.receive(next.value);
      }
    } finally {
      // Code that is cut off may linger, and its exit is what tells the callers.
      void this.process.then((process) => process?.stop());
    }
  }

  private receive(message: ChaincodeMessage): void {
    const call = this.calls.get(callKey(message));
    if (!call) return this.refuse(message);
    call.toPeer(message);
    if (message.type !== Type.COMPLETED && message.type !== Type.ERROR) return;
    this.calls.delete(callKey(message));
    call.end();
  }

  /** As a peer does with a request that comes after its call, such as one that was not awaited. */
  private refuse({ type, txid, channelId }: ChaincodeMessage): void {
    if (type === Type.KEEPALIVE || type === Type.COMPLETED || type === Type.ERROR) return;
    const text = `${Type[type]} failed: transaction ID: ${txid}: no ledger context`;
    this.logger.warn(`${text}. The function had returned: is an "await" missing?`);
    void this.stream?.send({ type: Type.ERROR, payload: Buffer.from(text), txid, channelId });
  }

  private print(line: string): void {
    if (!this.stream) {
      if (this.held.length < MAX_HELD_LINES) this.held.push(line);
    } else if (!this.ended) {
      this.logger.info(this.host.localize(line.replace(SHIM_LOG_PREFIX, '$1: ')));
    }
  }

  private exited(how: string): void {
    if (this.ended) return;
    if (!this.stream) {
      const lastWords = how.replace(SHIM_USAGE, '').replace(FOREIGN_FRAME, '');
      return this.end(new Error(`it failed to start: ${lastWords}`));
    }
    // The rest is its output, which the log has had.
    const status = /^(?:signal: )?[^:]*/.exec(how)?.[0];
    this.logger.warn(`The chaincode has ended (${status}). The next call starts it again`);
    this.end(new Error(`the chaincode ended during the call (${status}); see the network's log`));
  }

  private end(reason: Error): void {
    this.endReason ??= reason;
    this.host.reception.forget(this.id);
    this.settle(reason);
    for (const call of this.calls.values()) call.fail(reason);
    this.calls.clear();
  }
}
