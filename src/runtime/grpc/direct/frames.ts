// gRPC's framing: a flag for compression, a length of four bytes, and the message.
import type { Writable } from 'node:stream';
import { Status, StatusError } from '../status.js';

const HEADER_BYTES = 5;

export const TRUNCATED = new StatusError(Status.INTERNAL, 'the stream ended inside a message');

/** Throws a RESOURCE_EXHAUSTED StatusError for a message over the limit. */
export function frame(message: Buffer, maxBytes: number): Buffer {
  if (message.length > maxBytes) throw tooLarge('Sent', message.length, maxBytes);
  const framed = Buffer.allocUnsafe(HEADER_BYTES + message.length);
  framed[0] = 0;
  framed.writeUInt32BE(message.length, 1);
  framed.set(message, HEADER_BYTES);
  return framed;
}

/** Has the frames of one turn of the event loop leave in one write. */
export function corkForThisTurn(stream: Writable): void {
  if (stream.writableCorked > 0) return;
  stream.cork();
  process.nextTick(() => stream.uncork());
}

/** Finds the uncompressed messages in a stream's chunks, wherever those are cut. */
export class FrameReader {
  #chunks: Buffer[] = [];
  #heldBytes = 0;
  #neededBytes = HEADER_BYTES;

  constructor(private readonly maxBytes: number) {}

  get isMidMessage(): boolean {
    return this.#heldBytes > 0;
  }

  /** The messages that `chunk` completes. Throws a StatusError at a header that is not allowed. */
  read(chunk: Buffer): Buffer[] {
    const messages: Buffer[] = [];
    this.#chunks.push(chunk);
    this.#heldBytes += chunk.length;
    if (this.#heldBytes < this.#neededBytes) return messages;
    // A view of a small chunk would keep the socket's whole buffer in memory.
    const isCompact = this.#chunks.length === 1 && chunk.length * 2 >= chunk.buffer.byteLength;
    const bytes = isCompact ? chunk : Buffer.concat(this.#chunks, this.#heldBytes);
    let start = 0;
    for (;;) {
      this.#heldBytes = bytes.length - start;
      this.#neededBytes = HEADER_BYTES;
      if (this.#heldBytes >= HEADER_BYTES) this.#neededBytes += this.#lengthAt(bytes, start);
      if (this.#heldBytes < this.#neededBytes) break;
      messages.push(bytes.subarray(start + HEADER_BYTES, (start += this.#neededBytes)));
    }
    this.#chunks = this.#heldBytes === 0 ? [] : [bytes.subarray(start)];
    return messages;
  }

  #lengthAt(bytes: Buffer, start: number): number {
    const length = bytes.readUInt32BE(start + 1);
    if (length > this.maxBytes) throw tooLarge('Received', length, this.maxBytes);
    if (bytes[start] === 0) return length;
    throw new StatusError(Status.INTERNAL, 'Received a compressed message with no grpc-encoding');
  }
}

function tooLarge(verb: string, bytes: number, maxBytes: number): StatusError {
  const problem = `${verb} message larger than max (${bytes} vs ${maxBytes})`;
  return new StatusError(Status.RESOURCE_EXHAUSTED, problem);
}
