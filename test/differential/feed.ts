// Stands in for the orderer, which would refuse most of the mutated transactions.
import { EventEmitter, once } from 'node:events';
import { GrpcServer } from '../../src/runtime/grpc/server.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import {
  blockHeaderBytes,
  blockHeaderHash,
  buildBlock,
  setMetadataSlot,
  type WholeBlock,
} from '../../src/wire/block.js';
import { openEnvelope } from '../../src/wire/envelope.js';
import {
  type BlockHeader,
  BlockMetadataIndex,
  Metadata,
  OrdererBlockMetadata,
  SignatureHeader,
} from '../../src/wire/pb/common.js';
import { AtomicBroadcastService, SeekInfo } from '../../src/wire/pb/orderer.js';
import { newSignatureHeader, type Signer } from '../../src/wire/signing.js';
import { ANY_PORT } from '../support/either-node.js';

const KEPT_BLOCKS = 16n;

export class Feed {
  readonly server = new GrpcServer({ address: ANY_PORT, setting: 'test', logger: silentLogger });
  readonly #blocks = new Map<bigint, WholeBlock>();
  readonly #events = new EventEmitter();
  #lastConfig = 0n;
  tip: BlockHeader;

  constructor(private readonly signer: Signer) {
    this.server.duplex(AtomicBroadcastService.deliver, async (requests, responses, { signal }) => {
      for await (const request of requests) {
        const { start } = SeekInfo.decode(openEnvelope(request).data);
        for (let number = start.specified.number; ; number++) {
          while (!this.#blocks.has(number)) await once(this.#events, 'block', { signal });
          await responses.send({ block: this.#blocks.get(number) });
        }
      }
    });
  }

  /** Signs and offers the next block, and returns its number. */
  append(envelopes: Buffer[], isConfig: boolean): bigint {
    const number = this.tip.number + 1n;
    const block = buildBlock(number, blockHeaderHash(this.tip), envelopes);
    if (isConfig) this.#lastConfig = number;
    const value = OrdererBlockMetadata.encode({ lastConfig: { index: this.#lastConfig } });
    const signatureHeader = SignatureHeader.encode(newSignatureHeader(this.signer));
    const signature = this.signer.sign(
      Buffer.concat([value, signatureHeader, blockHeaderBytes(block.header)]),
    );
    const signed = Metadata.encode({ value, signatures: [{ signatureHeader, signature }] });
    setMetadataSlot(block, BlockMetadataIndex.SIGNATURES, signed);
    this.tip = block.header;
    this.#blocks.set(number, block).delete(number - KEPT_BLOCKS);
    this.#events.emit('block');
    return number;
  }
}
