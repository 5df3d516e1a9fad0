// A chaincode server on the official shim, for the load under which nodes are killed.
import shim from 'fabric-shim';

async function all(results, show) {
  const shown = [];
  for await (const result of results) shown.push(show(result));
  return shown;
}

const entry = ({ key, value }) => `${key}=${value}`;

const FUNCTIONS = {
  /** Reads what it writes, so that transactions conflict. */
  async put(stub, key, collection) {
    const count = Number(String(await stub.getState(key))) + 1;
    await stub.putState(key, Buffer.from(String(count)));
    await stub.putPrivateData(collection, key, Buffer.from(`secret of ${stub.getTxID()}`));
  },
  async delete(stub, key, collection) {
    await stub.deleteState(key);
    await stub.deletePrivateData(collection, key);
  },
  purge: (stub, key, collection) => stub.purgePrivateData(collection, key).then(() => undefined),
  state: (stub) => all(stub.getStateByRange('', ''), entry),
  history: (stub, key) =>
    all(stub.getHistoryForKey(key), ({ txId, value, isDelete }) => `${txId} ${value} ${isDelete}`),
  private: (stub, collection) => all(stub.getPrivateDataByRange(collection, '', ''), entry),
};

async function invoke(stub) {
  const [name, ...args] = stub.getArgs();
  try {
    return shim.success(Buffer.from(JSON.stringify((await FUNCTIONS[name](stub, ...args)) ?? '')));
  } catch (error) {
    return shim.error(error.message);
  }
}

const [ccid, address] = process.argv.slice(2);
await shim.server({ Init: invoke, Invoke: invoke }, { ccid, address }).start();
console.log('listening');
// The pipe closes if the test's own process dies.
process.stdin.on('end', () => process.exit(1)).resume();
