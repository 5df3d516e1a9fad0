// What the generated code in `pb/` stands on.
import { asBuffer, compareUtf8 } from './bytes.js';
import { DecodeError } from './errors.js';
import { Reader } from './reader.js';
import { Writer } from './writer.js';

export type { Writer };

/** A field of two bytes can take a hundred in memory, so a request's size is no bound on its own. */
const MAX_REQUEST_FIELDS = 250_000;
/** The busiest honest response, the filtered form of a block of 100 MB, has about 1,300,000. */
const MAX_RESPONSE_FIELDS = 2_000_000;

export interface Message {
  /** The encoding of fields that this schema lacks. They are written back, as Go writes them back. */
  unknownFields?: Buffer;
}

/** A message in which any field, at any depth, may be left out. */
export type Init<T> = T extends Buffer
  ? Uint8Array
  : T extends Map<infer Key, infer Value>
    ? ReadonlyMap<Key, Init<Value>>
    : T extends (infer Item)[]
      ? readonly Init<Item>[]
      : T extends Message & object
        ? { readonly [Key in keyof T]?: Init<T[Key]> }
        : T;

export type ScalarType = 'bool' | 'int32' | 'uint32' | 'int64' | 'uint64' | 'string' | 'bytes';

/** One field of a message, for code that handles any message. */
export interface Field {
  /** As the schema spells it. */
  name: string;
  /** As the TypeScript interface spells it. */
  property: string;
  number: number;
  type: ScalarType | { enum: Record<string, string | number> } | { message: Codec<Message> };
  repeated?: true;
  mapKey?: ScalarType;
  oneof?: string;
}

interface Schema<T> {
  empty(): T;
  /** Merges the reader's fields into `message`, as a field that appears twice is merged. */
  read(reader: Reader, message: T): T;
  write(writer: Writer, message: Init<T>): void;
  fields(): Field[];
}

export interface Codec<T> {
  /** With its package, such as `common.Block`. */
  readonly typeName: string;
  /** Throws `DecodeError`. Byte fields of the result are views into `bytes`. */
  decode(this: void, bytes: Uint8Array): T;
  /** As `decode`, with a limit on fields that Go lacks: for requests, and never for validation. */
  decodeRequest(this: void, bytes: Uint8Array): T;
  /** As `decodeRequest`, with another limit. */
  decodeUpTo(this: void, maxFields: number, bytes: Uint8Array): T;
  /** Zero values are left out and maps are sorted, so equal messages give equal bytes. */
  encode(this: void, message: Init<T>): Buffer;
  /** A complete, independent copy. */
  create(this: void, message?: Init<T>): T;
  fields(): Field[];
}

export function codec<T>(typeName: string, schema: Schema<T>): Codec<T> {
  function decodeUpTo(maxFields: number, bytes: Uint8Array): T {
    try {
      const reader = new Reader(asBuffer(bytes), maxFields);
      const message = schema.read(reader, schema.empty());
      reader.finish();
      return message;
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      throw new DecodeError(`error unmarshalling ${typeName}: ${error.message}`);
    }
  }
  function encode(message: Init<T>): Buffer {
    const writer = new Writer();
    schema.write(writer, message);
    return writer.finish();
  }
  const decode = (bytes: Uint8Array): T => decodeUpTo(Infinity, bytes);
  const decodeRequest = (bytes: Uint8Array): T => decodeUpTo(MAX_REQUEST_FIELDS, bytes);
  const create = (message?: Init<T>): T => (message ? decode(encode(message)) : schema.empty());
  const fields = (): Field[] => schema.fields();
  return { typeName, decode, decodeRequest, decodeUpTo, encode, create, fields };
}

/** One gRPC method, in the shape that `@grpc/grpc-js` takes. */
export interface Method<Request, Response, RequestStream = boolean, ResponseStream = boolean> {
  path: string;
  requestStream: RequestStream;
  responseStream: ResponseStream;
  requestSerialize: (request: Init<Request>) => Buffer;
  requestDeserialize: (bytes: Buffer) => Request;
  responseSerialize: (response: Init<Response>) => Buffer;
  responseDeserialize: (bytes: Buffer) => Response;
}

export function method<Request, Response, In extends boolean, Out extends boolean>(
  path: string,
  [request, requestStream]: [Codec<Request>, In],
  [response, responseStream]: [Codec<Response>, Out],
): Method<Request, Response, In, Out> {
  return {
    path,
    requestStream,
    responseStream,
    requestSerialize: request.encode,
    requestDeserialize: request.decodeRequest,
    responseSerialize: response.encode,
    responseDeserialize: (bytes) => response.decodeUpTo(MAX_RESPONSE_FIELDS, bytes),
  };
}

export function sortedEntries<Key extends string | bigint, Value>(
  map: ReadonlyMap<Key, Value>,
): [Key, Value][] {
  return [...map].sort(([a], [b]) =>
    typeof a === 'string' && typeof b === 'string' ? compareUtf8(a, b) : a < b ? -1 : 1,
  );
}
