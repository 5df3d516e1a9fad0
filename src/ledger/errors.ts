/** A store cannot be opened, read or written. This is a fault of the node, never a verdict. */
export class StorageError extends Error {
  override readonly name = 'StorageError';
}

/** A block has changed on disk since it was written. Other blocks can still be read. */
export class DamagedBlockError extends StorageError {}

/** The channel, block or transaction asked for is not in the store. */
export class NotFoundError extends Error {
  override readonly name = 'NotFoundError';
}

/** The block or transaction exists, but lies below the block at which this ledger begins. */
export class NotHeldError extends NotFoundError {}

/** The input was refused before anything was written; the store remains usable. */
export class RefusedError extends Error {
  override readonly name = 'RefusedError';
}

/** The store was closed, or its channel removed, before the call could be served. */
export class ClosedError extends Error {
  override readonly name = 'ClosedError';
}

/** A chaincode asked for something that a simulation does not allow. The message is for it. */
export class SimulationError extends Error {
  override readonly name = 'SimulationError';
}
