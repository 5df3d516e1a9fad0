import { EMPTY } from '../../../wire/bytes.js';
import { statusOf } from '../status.js';
import { type MessageSource, Outgoing, type Responses } from '../streams.js';
import { corkForThisTurn, frame, FrameReader, TRUNCATED } from './frames.js';
import { ServedCall } from './served-call.js';

/** The server's side of a call that streams both ways. It reads only when asked for a request. */
export class ServedStream extends ServedCall {
  /** A request that is too large, cut short or refused by `decode` fails the call. */
  requests<Request>(decode: (bytes: Buffer) => Request): MessageSource<Request> {
    const reader = new FrameReader(this.limits.maxReceiveBytes);
    let messages: Buffer[] = [];
    let taken = 0;
    const read = (): Request | null => {
      for (;;) {
        const message = messages[taken++];
        if (message) return decode(message);
        const chunk = this.stream.read() as Buffer | null;
        [messages, taken] = [chunk ? reader.read(chunk) : [], 0];
        if (chunk) continue;
        if (this.stream.readableEnded && reader.isMidMessage) throw TRUNCATED;
        return null;
      }
    };
    return {
      read: () => this.#unlessRefused(read) ?? null,
      on: (event, listener) => this.stream.on(event, listener),
    };
  }

  /** Responses that are sent together leave in one write. One that is too large fails the call. */
  responses<Response>(
    encode: (response: Response) => Buffer,
    onMessage: () => void,
  ): Responses<Response> {
    const frames = new Outgoing<Buffer>(this.stream, onMessage);
    // Without a frame the call is over, and `frames` has been closed with the reason.
    const framed = (response: Response): Buffer =>
      this.#unlessRefused(() => {
        const bytes = frame(encode(response), this.limits.maxSendBytes);
        this.sendHeaders();
        corkForThisTurn(this.stream);
        return bytes;
      }) ?? EMPTY;
    return {
      send: (response) => frames.send(framed(response)),
      flush: (response) => frames.flush(framed(response)),
      close: (reason) => frames.close(reason),
    };
  }

  #unlessRefused<T>(action: () => T): T | undefined {
    try {
      if (this.isOpen) return action();
    } catch (error) {
      this.fail(statusOf(error));
    }
    this.onCancel();
    return undefined;
  }
}
