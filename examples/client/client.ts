// Commits a transaction and reads it back, through the official Gateway SDK.
// Usage: node client.js [CONNECTION_FILE]
import { createPrivateKey, randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Client, credentials } from '@grpc/grpc-js';
import { connect, type Contract, GatewayError, hash, signers } from '@hyperledger/fabric-gateway';

/** What `ledgerd dev` writes to connection.json. */
interface Connection {
  peer: { address: string; tlsRootCert?: string };
  user: { mspId: string; certificate: string; privateKey: string };
  channel: string;
  chaincode: string;
}

class InvalidTransaction extends Error {
  constructor(id: string) {
    super(`the transaction is invalid, and "ledgerd tx explain ${id}" says why`);
  }
}

async function useContract(contract: Contract): Promise<void> {
  const id = `asset-${randomUUID().slice(0, 8)}`;
  const submitted = await contract.submitAsync('create', { arguments: [id, 'Ada'] });
  const { successful, transactionId, blockNumber } = await submitted.getStatus();
  if (!successful) throw new InvalidTransaction(transactionId);
  console.log(`Committed ${id} in block ${blockNumber}`);

  const text = new TextDecoder();
  console.log(`Read back: ${text.decode(await contract.evaluateTransaction('read', id))}`);
  console.log(`All assets: ${text.decode(await contract.evaluateTransaction('list'))}`);
}

async function main(file: string): Promise<void> {
  const { peer, user, channel, chaincode } = JSON.parse(readFileSync(file, 'utf8')) as Connection;
  const security = peer.tlsRootCert
    ? credentials.createSsl(readFileSync(peer.tlsRootCert))
    : credentials.createInsecure(); // ledgerd dev --no-tls
  const client = new Client(peer.address, security);
  const gateway = connect({
    client,
    identity: { mspId: user.mspId, credentials: readFileSync(user.certificate) },
    signer: signers.newPrivateKeySigner(createPrivateKey(readFileSync(user.privateKey))),
    hash: hash.sha256,
  });
  try {
    await useContract(gateway.getNetwork(channel).getContract(chaincode));
  } finally {
    gateway.close();
    client.close();
  }
}

await main(process.argv[2] ?? '.ledgerd/connection.json').catch((error: Error) => {
  const details = error instanceof GatewayError ? error.details.map((it) => it.message) : [];
  const hasAnswered = details.length > 0 || error instanceof InvalidTransaction;
  const advice = hasAnswered ? details : ['Is the network running? "npm start" starts it.'];
  console.error([`Error: ${error.message}`, ...advice].join('\n'));
  process.exitCode = 1;
});
