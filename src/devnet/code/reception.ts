import { randomBytes } from 'node:crypto';
import { readRegistration, type ShimStream } from '../../peer/chaincode/shim/stream.js';
import { GrpcServer } from '../../runtime/grpc/server.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { ChaincodeMessageType as Type, ChaincodeSupportService } from '../../wire/pb/chaincode.js';

const MAX_STREAMS = 1000;
const SECRET_BYTES = 16;

/** Holds the conversation with one shim, which ends when the promise settles. */
type Host = (stream: ShimStream) => Promise<void>;

/**
 * What a contract's shims take for their peer, so that new code can start and register while the
 * old is still connected. Each registers under a secret name that serves once.
 */
export class Reception {
  private readonly expected = new Map<string, Host>();

  private constructor(
    private readonly server: GrpcServer,
    public address = '',
  ) {}

  static async open(logger: Logger): Promise<Reception> {
    const concurrency = { 'protos.ChaincodeSupport': MAX_STREAMS };
    const listener = { address: '127.0.0.1:0', setting: 'the port for chaincode' };
    const server = new GrpcServer({ ...listener, concurrency, logger });
    const reception = new Reception(server);
    server.duplex(ChaincodeSupportService.register, (requests, responses) =>
      reception.admit({ next: () => requests.next(), send: (message) => responses.send(message) }),
    );
    reception.address = await server.listen();
    return reception;
  }

  /** Gives the name for one shim to register under. */
  expect(contract: string, host: Host): string {
    const id = `${contract}:${randomBytes(SECRET_BYTES).toString('hex')}`;
    this.expected.set(id, host);
    return id;
  }

  forget(id: string): void {
    this.expected.delete(id);
  }

  stop(): Promise<void> {
    return this.server.stop(0);
  }

  private async admit(stream: ShimStream): Promise<void> {
    const id = await readRegistration(stream);
    const host = this.expected.get(id);
    if (!host) throw new Error('only chaincode that this network has started may register here');
    this.forget(id);
    void stream.send({ type: Type.REGISTERED });
    void stream.send({ type: Type.READY });
    await host(stream);
  }
}
