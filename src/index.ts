// What `import ... from 'ledgerd'` gives. Each name here is a promise to users: see docs/library.md.
export { startNetwork } from './library/start.js';
export type {
  ChaincodeSource,
  ContractClass,
  Deployed,
  DeployOptions,
  GatewayOptions,
  Identity,
  IdentityOptions,
  Network,
  NetworkEnrollment,
  NetworkOptions,
  Organization,
  OrganizationCa,
  ShimChaincode,
} from './library/types.js';
export type { ChannelDescription, OrganizationDescription } from './devnet/shape.js';

export { loadSigner } from './library/access.js';
export type { Endpoint, EndpointTls, PeerAccess, Signer, SubmitAccess } from './library/access.js';
export { generateCryptoMaterial } from './admin/cryptogen/generate.js';
export type { GeneratedOrganization } from './admin/cryptogen/generate.js';
export type { CryptoConfig } from './admin/cryptogen/config.js';
export {
  channelHeight,
  createGenesisBlock,
  decodeBlock,
  fetchBlock,
  joinOrderer,
  joinPeer,
  listChannels,
} from './library/channels.js';
export type { BlockRequest, GenesisRequest } from './library/channels.js';
export {
  approveDefinition,
  checkCommitReadiness,
  commitDefinition,
  installChaincode,
  listDefinitions,
  packageChaincode,
} from './library/lifecycle.js';
export type { CommittedDefinition, PackageSource } from './library/lifecycle.js';
export type { Collection, Definition } from './admin/peer/definition.js';
export { explainTransaction, invokeChaincode, queryChaincode } from './library/transactions.js';
export type { ChaincodeCall, Explanation, Invoked } from './library/transactions.js';
export type {
  Cause,
  ChangedKey,
  Endorser,
  Outcome,
  Position,
} from './admin/explain/explanation.js';
export { UnknownTransactionError } from './admin/explain.js';
export { ProposalRefusedError } from './admin/peer/proposal.js';
export { TransactionInvalidError } from './admin/peer/transaction.js';

export { enroll, enrollIdemix, generateCsr, getCaInfo, reenroll } from './admin/ca/enroll.js';
export type {
  EnrollOptions,
  IdemixEnrollOptions,
  IssuedCertificate,
  IssuedCredential,
  ReenrollOptions,
} from './admin/ca/enroll.js';
export { openRegistrar } from './admin/ca/registrar.js';
export type { Registrar, Registration, Revocation } from './admin/ca/registrar.js';
export type { CaAccess } from './admin/ca/access.js';
export { CaRefusedError } from './ca/protocol/transport.js';
