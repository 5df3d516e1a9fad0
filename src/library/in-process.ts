// Runs a test's own objects as chaincode, where its debugger, coverage and spies can see them.
import { type ChannelCredentials, Client, credentials, type StatusObject } from '@grpc/grpc-js';
import type { InProcessSource } from '../devnet/code/contract.js';
import type { ChaincodeProcess, PeerConnection } from '../peer/chaincode/launch/launcher.js';
import { messageOf } from '../wire/errors.js';
import {
  ChaincodeMessage,
  ChaincodeMessageType,
  ChaincodeSupportService,
} from '../wire/pb/chaincode.js';
import { ChaincodeID } from '../wire/pb/peer.js';
import { CHANNEL_OPTIONS } from './gateway.js';
import { type Chaincode, loadShim, type Shim, type ShimMessage, type Stub } from './shim.js';
import type { ChaincodeSource, ContractClass, ShimChaincode } from './types.js';

const ERROR_STATUS = 500;

type Code = Exclude<ChaincodeSource, string | URL>;

/** Throws at once for what is no chaincode, and for a constructor that throws. */
export function inProcessSource(code: Code, givenName: string | undefined): InProcessSource {
  const shim = loadShim();
  if (isShimChaincode(code)) {
    const name = givenName ?? nameOf(code.constructor);
    return { name, start: (...args) => register(shim, code, ...args) };
  }
  const classes = classesOf(code);
  const name = givenName ?? nameOf(classes[0]);
  const instantiate = (): Chaincode => chaincodeOf(shim, classes, name);
  try {
    instantiate();
  } catch (cause) {
    throw new Error(`cannot make a contract of ${name}: ${messageOf(cause)}`, { cause });
  }
  // Each peer has its own instances, so state that is kept in one makes endorsers disagree.
  return { name, start: async (...args) => register(shim, instantiate(), ...args) };
}

function isShimChaincode(code: unknown): code is ShimChaincode {
  const { Init, Invoke } = (code ?? {}) as Partial<Record<keyof ShimChaincode, unknown>>;
  return typeof Init === 'function' && typeof Invoke === 'function';
}

function classesOf(code: unknown): ContractClass[] {
  const classes: unknown[] = Array.isArray(code) ? code : [code];
  if (classes.length > 0 && classes.every(isContractClass)) return [...classes];
  throw new TypeError(
    'deploy takes a folder, a class that extends Contract (not an instance), a list of such ' +
      'classes, or an object with Init and Invoke',
  );
}

/** Not by `instanceof`, since the test may have its own copy of `fabric-contract-api`. */
function isContractClass(value: unknown): value is ContractClass {
  const prototype = typeof value === 'function' && (value.prototype as object | undefined);
  return Boolean(prototype && 'getName' in prototype);
}

function nameOf(type: { readonly name: string } | undefined): string {
  if (type?.name && type !== Object) return type.name;
  throw new TypeError("this chaincode has no class to be named after: pass { name: '...' }");
}

function chaincodeOf(shim: Shim, classes: readonly ContractClass[], title: string): Chaincode {
  const serializers = { transaction: 'json', serializers: { json: shim.JSONSerializer } };
  // The shim adds to the list that it is given.
  const chaincode = new shim.ChaincodeFromContract([...classes], serializers, {}, title, '1');
  // `@Default()` marks one class in the whole process, which may belong to other chaincode.
  const names = Object.keys(chaincode.contractImplementations);
  if (!names.includes(chaincode.defaultContractName))
    chaincode.defaultContractName = names[0] ?? '';
  return chaincode;
}

/**
 * The shim's own gRPC client cannot serve. Its `fabric-protos` and the Gateway SDK's are different
 * versions that share one global, and with both loaded it takes its own messages for strangers.
 */
function register(
  { ChaincodeMessage: Message, ChaincodeMessageHandler: Handler }: Shim,
  chaincode: Chaincode,
  packageId: string,
  peer: PeerConnection,
  mspId: string,
): Promise<ChaincodeProcess> {
  const client = new Client(peer.address, credentialsFor(peer), CHANNEL_OPTIONS);
  const stream = client.makeBidiStreamRequest(
    ChaincodeSupportService.register.path,
    (message: ShimMessage) => Buffer.from(message.serializeBinary()),
    (bytes) => Message.deserializeBinary(new Uint8Array(bytes)),
  );
  const ended = new Promise<string>((resolve) => {
    stream.once('status', ({ details }: StatusObject) => {
      client.close();
      resolve(`its connection to the peer ended: ${details}`);
    });
  });
  const payload = ChaincodeID.encode({ name: packageId });
  const first = ChaincodeMessage.encode({ type: ChaincodeMessageType.REGISTER, payload });
  new Handler(stream, hosted(chaincode, mspId)).chat(
    Message.deserializeBinary(new Uint8Array(first)),
  );
  const stop = async (): Promise<void> => {
    stream.cancel();
    await ended;
  };
  return Promise.resolve({ ended, stop });
}

function credentialsFor({ tls }: PeerConnection): ChannelCredentials {
  if (!tls) return credentials.createInsecure();
  const [root, key, cert] = [tls.rootCert, tls.clientKey, tls.clientCert].map((it) =>
    Buffer.from(it),
  );
  return credentials.createSsl(root, key, cert);
}

/** Makes up for what the shim leaves to its process: the peer's MSP ID, and a thrown error. */
function hosted(chaincode: Chaincode, mspId: string): Chaincode {
  const call = (method: keyof Chaincode) => async (stub: Stub) => {
    stub.getMspID = () => mspId;
    try {
      return await chaincode[method](stub);
    } catch (error) {
      return { status: ERROR_STATUS, message: messageOf(error) };
    }
  };
  return { Init: call('Init'), Invoke: call('Invoke') };
}
