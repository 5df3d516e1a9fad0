// ldapts believes what it reads. A field that runs past its message makes it loop until the heap is
// full, thousands of messages in one chunk overflow its stack, and a result without a code counts
// as success. So it is given one message at a time, and only those of the shapes of RFC 4511.
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

const MAX_ANSWER_BYTES = 4 * 1024 * 1024;

const [INTEGER, TEXT, ENUMERATED, SEQUENCE, SET] = [0x02, 0x04, 0x0a, 0x30, 0x31];
const [BIND_RESULT, ENTRY, SEARCH_RESULT, REFERENCE, NOTICE] = [0x61, 0x64, 0x65, 0x73, 0x78];
/** Referrals, SASL credentials, and the name and value of a notice. */
const RESULT_EXTRAS = [0xa3, 0x87, 0x8a, 0x8b];

interface Element {
  readonly tag: number;
  readonly content: Buffer;
  readonly size: number;
}

function expectThat(holds: unknown): asserts holds {
  if (!holds)
    throw new Error('its answer is not valid LDAP; check the scheme and port of ldap.url');
}

/** The first element, unless it is incomplete. This is BER: Active Directory pads its lengths. */
function firstOf(bytes: Buffer): Element | undefined {
  const [tag, first] = [bytes[0], bytes[1]];
  if (tag === undefined || first === undefined) return undefined;
  expectThat(first !== 0x80 && first <= 0x84);
  const start = 2 + Math.max(first - 0x80, 0);
  if (bytes.length < start) return undefined;
  const size = start + (start === 2 ? first : bytes.readUIntBE(2, start - 2));
  return bytes.length < size ? undefined : { tag, content: bytes.subarray(start, size), size };
}

function partsOf(whole: Element | undefined, tag: number): Element[] {
  expectThat(whole?.tag === tag);
  const parts: Element[] = [];
  for (let at = 0; at < whole.content.length;) {
    const part = firstOf(whole.content.subarray(at));
    expectThat(part);
    parts.push(part);
    at += part.size;
  }
  return parts;
}

const isText = (element: Element | undefined): boolean => element?.tag === TEXT;

function checkEntry([dn, attributes, extra]: Element[]): void {
  expectThat(isText(dn) && !extra);
  for (const attribute of partsOf(attributes, SEQUENCE)) {
    const [name, values, more] = partsOf(attribute, SEQUENCE);
    expectThat(isText(name) && !more && partsOf(values, SET).every(isText));
  }
}

function checkOperation(operation: Element): void {
  const parts = partsOf(operation, operation.tag);
  if (operation.tag === ENTRY) return checkEntry(parts);
  if (operation.tag === REFERENCE) return expectThat(parts.every(isText));
  const [code, matched, diagnosis, ...extras] = parts;
  expectThat([BIND_RESULT, SEARCH_RESULT, NOTICE].includes(operation.tag));
  expectThat(code?.tag === ENUMERATED && code.content.length > 0);
  expectThat(isText(matched) && isText(diagnosis));
  expectThat(extras.every(({ tag }) => RESULT_EXTRAS.includes(tag)));
}

/** The message without its controls, of which none was asked for. */
function checked(message: Element): Buffer {
  const [id, operation] = partsOf(message, SEQUENCE);
  expectThat(id?.tag === INTEGER && operation);
  checkOperation(operation);
  const content = message.content.subarray(0, id.size + operation.size);
  const header = Buffer.from([SEQUENCE, 0x84, 0, 0, 0, 0]);
  header.writeUInt32BE(content.length, 2);
  return Buffer.concat([header, content]);
}

/** A connected socket as ldapts may see it. A bad or endless answer destroys it, with the reason. */
export function withCheckedAnswers(socket: Socket): Socket {
  const stream = new Duplex({
    readableObjectMode: true,
    read: (): void => undefined,
    write: (chunk: Buffer, _, done): void => void socket.write(chunk, done),
  });
  let unread = Buffer.alloc(0);
  socket.on('data', (chunk: Buffer) => {
    try {
      if (socket.bytesRead > MAX_ANSWER_BYTES)
        throw new Error(`its answer is over ${MAX_ANSWER_BYTES} bytes`);
      unread = Buffer.concat([unread, chunk]);
      for (let message; (message = firstOf(unread)); unread = unread.subarray(message.size))
        stream.push(checked(message));
    } catch (error) {
      socket.destroy(error as Error);
    }
  });
  socket.on('error', (error) => stream.destroy(error)).on('close', () => stream.destroy());
  // ldapts listens only from its first request on.
  stream.on('error', () => undefined);
  return Object.assign(stream, { readyState: 'open' }) as unknown as Socket;
}
