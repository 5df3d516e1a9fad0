import type { SystemChaincode } from '../invocation.js';
import { failure } from './responses.js';

/** Stands in for a system chaincode that is switched off, so that its callers are told so. */
export function disabledChaincode(name: string): SystemChaincode {
  const message = `system chaincode ${name} is disabled on this peer: enable chaincode.system.${name}`;
  return { name, invoke: () => Promise.resolve(failure(message)) };
}
