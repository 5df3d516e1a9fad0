import type { Writable } from 'node:stream';
import { isSendingStatus } from './direct/internals.js';

/** The sending half of a stream. */
export interface Sender<Message> {
  /**
   * Queues a message, in order of calling, and resolves once there is room for another: awaiting
   * it is the back-pressure. Rejects when the call is over. Ignoring the promise is safe.
   */
  send(message: Message): Promise<void>;
}

/** The sending half of a call that this node serves. */
export interface Responder<Message> extends Sender<Message> {
  /** As `send`, but waits for this very message to be taken. Await one before the next. */
  flush(message: Message): Promise<void>;
}

/** A responder as its server holds it. */
export type Responses<Message> = Responder<Message> & Pick<Outgoing<Message>, 'close'>;

/** As a `Readable` in object mode. */
export interface MessageSource<Message> {
  read(): Message | null;
  on(event: 'readable' | 'end', listener: () => void): unknown;
}

const ROOM = Promise.resolve();
const ignore = (): void => undefined;

/** A promise with its controls, whose rejection needs no listener. */
class Gate {
  open: () => void = ignore;
  fail: (error: Error) => void = ignore;
  readonly promise = new Promise<void>((resolve, reject) => {
    this.open = resolve;
    this.fail = reject;
  });

  constructor() {
    this.promise.catch(ignore);
  }
}

export class Outgoing<Message> implements Responder<Message> {
  readonly #stream: Writable;
  readonly #onMessage: () => void;
  #full: Gate | undefined;
  #flushing: Gate | undefined;
  #closed: Gate | undefined;

  constructor(stream: Writable, onMessage: () => void = ignore) {
    this.#stream = stream;
    this.#onMessage = onMessage;
    stream.on('drain', () => {
      this.#full?.open();
      this.#full = undefined;
    });
  }

  send(message: Message): Promise<void> {
    if (this.#closed) return this.#closed.promise;
    this.#onMessage();
    if (this.#stream.write(message)) return ROOM;
    this.#full ??= new Gate();
    return this.#full.promise;
  }

  flush(message: Message): Promise<void> {
    if (this.#closed) return this.#closed.promise;
    const written = new Gate();
    this.#flushing = written;
    this.#onMessage();
    // A failed write ends the call, and `close` then tells why.
    this.#stream.write(message, (error) => error ?? written.open());
    return written.promise;
  }

  /** Fails every waiting and later `send`. The first reason stands. */
  close(reason: Error): void {
    this.#closed ??= this.#full ?? new Gate();
    this.#full = undefined;
    this.#closed.fail(reason);
    this.#flushing?.fail(reason);
  }
}

/**
 * grpc-js waits for each response to reach the socket before it takes the next, which costs a system
 * call and a turn of the event loop a message. This hands it all that have queued up meanwhile.
 */
export function writeResponsesTogether(call: Writable): void {
  call._writev = (queued, done): void => {
    for (const [at, { chunk, encoding }] of queued.entries()) {
      // A response that is too large ends the call, and one more would keep its status from leaving.
      if (isSendingStatus(call)) return;
      call._write(chunk, encoding, at === queued.length - 1 ? done : ignore);
    }
  };
}

/**
 * The receiving half of a stream. It reads only as fast as it is iterated, and leaving a loop
 * early leaves the call open, so that it can still be answered or iterated again.
 */
export class Incoming<Message> implements AsyncIterableIterator<Message> {
  readonly #stream: MessageSource<Message>;
  readonly #onMessage: () => void;
  #waiting: Gate | undefined;
  #ended = false;
  #failure: Error | undefined;
  #discarding = false;

  constructor(stream: MessageSource<Message>, onMessage: () => void = ignore) {
    this.#stream = stream;
    this.#onMessage = onMessage;
    stream.on('readable', () => this.#wake());
    stream.on('end', () => {
      this.#ended = true;
      this.#wake();
    });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<Message, undefined>> {
    for (;;) {
      const value = this.#discarding ? null : this.#stream.read();
      if (value !== null) {
        this.#onMessage();
        return { done: false, value };
      }
      if (this.#failure) throw this.#failure;
      if (this.#ended) return { done: true, value: undefined };
      this.#waiting ??= new Gate();
      await this.#waiting.promise;
    }
  }

  /** Throws `reason` after the messages that have already arrived. The first reason stands. */
  fail(reason: Error): void {
    this.#failure ??= reason;
    this.#wake();
  }

  /** Throws at once, dropping the messages that have not been taken. */
  abort(reason: Error): void {
    this.#discarding = true;
    this.fail(reason);
  }

  #wake(): void {
    this.#waiting?.open();
    this.#waiting = undefined;
  }
}
