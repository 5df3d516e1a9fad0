// Loads the official shim, which expects a process of its own, into one that it has to share.
import { createRequire } from 'node:module';
import { environment } from './environment.js';
import type { ContractClass } from './types.js';

/** These log every call, and every error that the client is given anyway. */
const SHIM_LOGGERS = [
  'lib/chaincode.js',
  'lib/handler.js',
  'contracts-spi/chaincodefromcontract.js',
  'contracts-spi/datamarshall.js',
];
/** The shim logs these and carries on, which would hide a test's own failures. */
const SWALLOWED_EVENTS = ['uncaughtException', 'unhandledRejection'];

export interface Stub {
  getMspID(): string;
}

export interface Chaincode {
  Init(stub: Stub): Promise<unknown>;
  Invoke(stub: Stub): Promise<unknown>;
}

interface ContractChaincode extends Chaincode {
  defaultContractName: string;
  readonly contractImplementations: object;
}

/** A `ChaincodeMessage` of `@hyperledger/fabric-protos`. */
export interface ShimMessage {
  serializeBinary(): Uint8Array;
}

/** `Shim.start` takes its settings from the process, so these are the parts beneath it. */
export interface Shim {
  readonly ChaincodeFromContract: new (
    classes: ContractClass[],
    serializers: object,
    metadata: object,
    title: string,
    version: string,
  ) => ContractChaincode;
  readonly ChaincodeMessageHandler: new (
    stream: NodeJS.EventEmitter,
    chaincode: Chaincode,
  ) => { chat(first: ShimMessage): void };
  readonly ChaincodeMessage: { deserializeBinary(bytes: Uint8Array): ShimMessage };
  readonly JSONSerializer: unknown;
}

export function loadShim(): Shim {
  const require = createRequire(createRequire(import.meta.url).resolve('fabric-shim'));
  return leavingNoTrace(() => {
    const { ChaincodeMessageHandler } = require('./lib/handler.js') as Shim;
    const { ChaincodeMessage } = (require('@hyperledger/fabric-protos') as { peer: Shim }).peer;
    const { JSONSerializer } = require('fabric-contract-api') as Shim;
    const ChaincodeFromContract =
      require('./lib/contract-spi/chaincodefromcontract.js') as Shim['ChaincodeFromContract'];
    const logs = require('./lib/logger.js') as { getLogger(name: string): { silent: boolean } };
    const isAskedFor = Boolean(environment().CORE_CHAINCODE_LOGGING_LEVEL);
    for (const name of SHIM_LOGGERS) logs.getLogger(name).silent = !isAskedFor;
    return { ChaincodeFromContract, ChaincodeMessageHandler, ChaincodeMessage, JSONSerializer };
  });
}

function leavingNoTrace<T>(load: () => T): T {
  const emitter: NodeJS.EventEmitter = process;
  const env = environment();
  const ciphers = env.GRPC_SSL_CIPHER_SUITES;
  const before = new Set(SWALLOWED_EVENTS.flatMap((event) => emitter.listeners(event)));
  try {
    return load();
  } finally {
    if (ciphers === undefined) delete env.GRPC_SSL_CIPHER_SUITES;
    else env.GRPC_SSL_CIPHER_SUITES = ciphers;
    for (const event of SWALLOWED_EVENTS) {
      for (const listener of emitter.listeners(event)) {
        if (!before.has(listener)) emitter.off(event, listener as () => void);
      }
    }
  }
}
