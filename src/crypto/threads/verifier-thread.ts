import type { KeyObject, verify } from 'node:crypto';
import { type MessagePort, Worker } from 'node:worker_threads';
import type { HashName } from '../hash.js';
import { AnsweringThread } from './answering-thread.js';

/** A thread keeps next to nothing alive, so a larger nursery would only hold spent batches. */
const YOUNG_HEAP_MB = 2;

/** The arguments of `crypto.verify`, whose data is `message` and then `suffix`. */
export interface VerifyCall {
  readonly key: KeyObject;
  readonly hash: HashName | null;
  readonly message: Buffer;
  readonly suffix?: Buffer | undefined;
  readonly signature: Buffer;
}

export function signedSize({ message, suffix }: Pick<VerifyCall, 'message' | 'suffix'>): number {
  return message.length + (suffix?.length ?? 0);
}

/** Calls in a form that crosses threads cheaply: their bytes in one piece, and each key once. */
interface Batch {
  readonly keys: KeyObject[];
  readonly hashes: (HashName | null)[];
  /** For each call: the position of its key, and the sizes of its message and its signature. */
  readonly layout: Uint32Array;
  readonly bytes: ArrayBuffer;
}

export class VerifierThread extends AnsweringThread {
  constructor() {
    // Given as source, the same code runs whether this module is compiled or not.
    const parts = "require('node:worker_threads').parentPort, require('node:crypto').verify";
    const worker = new Worker(`(${serve.toString()})(${parts})`, {
      eval: true,
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_HEAP_MB },
    });
    super(worker, 'checks signatures');
  }

  /** A 1 for each call that holds. Rejects if the thread dies. */
  verify(calls: readonly VerifyCall[]): Promise<Uint8Array> {
    const batch = pack(calls);
    return this.ask(batch, [batch.bytes]);
  }
}

function pack(calls: readonly VerifyCall[]): Batch {
  const size = calls.reduce((sum, call) => sum + signedSize(call) + call.signature.length, 0);
  const bytes = Buffer.allocUnsafeSlow(size);
  const layout = new Uint32Array(calls.length * 3);
  const keys: KeyObject[] = [];
  let offset = 0;
  const hashes = calls.map((call, index) => {
    const { key, hash, message, suffix, signature } = call;
    const known = keys.indexOf(key);
    layout[index * 3] = known < 0 ? keys.push(key) - 1 : known;
    layout[index * 3 + 1] = signedSize(call);
    layout[index * 3 + 2] = signature.length;
    bytes.set(message, offset);
    if (suffix) bytes.set(suffix, offset + message.length);
    bytes.set(signature, offset + signedSize(call));
    offset += signedSize(call) + signature.length;
    return hash;
  });
  return { keys, hashes, layout, bytes: bytes.buffer };
}

/** The thread's whole program. It can use nothing else from this module. */
function serve(port: MessagePort, check: typeof verify): void {
  port.on('message', ({ keys, hashes, layout, bytes }: Batch) => {
    let offset = 0;
    const verdicts = Uint8Array.from(hashes, (hash, index) => {
      const key = keys[layout[index * 3] ?? -1];
      if (key === undefined) throw new Error('a batch lacks one of its keys');
      const message = new Uint8Array(bytes, offset, layout[index * 3 + 1]);
      const signature = new Uint8Array(bytes, offset + message.length, layout[index * 3 + 2]);
      offset += message.length + signature.length;
      return check(hash, message, key, signature) ? 1 : 0;
    });
    port.postMessage(verdicts);
  });
}
