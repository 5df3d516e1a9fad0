// Chaincode servers on the official shim. They run apart, because the shim and the Gateway SDK load
// different versions of Fabric's messages into the same global. A thread will not do: Node aborts
// the whole process if one is terminated while it reads HTTP/2.
import { Buffer } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import process from 'node:process';
import shim from 'fabric-shim';

const FUNCTIONS = {
  get: (stub, key) => stub.getState(key),
  put: (stub, key, value) => stub.putState(key, Buffer.from(value)).then(() => value),
  emit: (stub, name) => stub.setEvent(name, Buffer.from(`payload of ${name}`)),
  secret: (stub) => stub.getTransient().get('secret'),
  fail: (_, message, times = 1) => Promise.reject(new Error(message.repeat(times))),
  async append(stub, key) {
    await stub.putState(key, Buffer.concat([await stub.getState(key), Buffer.from('+')]));
  },
  async unsteady(stub, key) {
    await stub.putState(key, Buffer.from(randomUUID()));
  },
  relay: (stub, name, ...args) => stub.invokeChaincode(name, args).then(({ payload }) => payload),
  async stash(stub, collection, key, ...owners) {
    await stub.putPrivateData(collection, key, stub.getTransient().get('secret'));
    if (owners.length === 0) return;
    const policy = new shim.KeyEndorsementPolicy();
    policy.addOrgs('PEER', ...owners);
    await stub.setPrivateDataValidationParameter(collection, key, policy.getPolicy());
  },
  async stashAll(stub, collection, ...keys) {
    for (const key of keys)
      await stub.putPrivateData(collection, key, stub.getTransient().get('secret'));
  },
  purge: (stub, collection, key) => stub.purgePrivateData(collection, key),
  peek: (stub, collection, key) => stub.getPrivateData(collection, key),
  async own(stub, key, ...mspIds) {
    const policy = new shim.KeyEndorsementPolicy();
    policy.addOrgs('PEER', ...mspIds);
    await stub.putState(key, Buffer.from('owned'));
    await stub.setStateValidationParameter(key, policy.getPolicy());
  },
};

async function invoke(stub) {
  const [name, ...args] = stub.getArgs();
  try {
    return shim.success(Buffer.from((await FUNCTIONS[name](stub, ...args)) ?? ''));
  } catch (error) {
    return shim.error(error.message);
  }
}

process.on('disconnect', () => process.exit());

// Loading the shim takes a second, so one process has a server for each package that it is told of.
process.on('message', (ccid) => {
  const address = '127.0.0.1:0';
  const server = shim.server({ Init: invoke, Invoke: invoke }, { ccid, address });
  // The shim's own start() does not tell which port it got.
  server._server.bindAsync(address, server._credentials, (error, port) => {
    if (error) throw error;
    process.send({ ccid, address: `127.0.0.1:${port}` });
  });
});
