import { Envelope } from '../../../wire/pb/common.js';
import { KafkaMessage, type KafkaMessageRegularClass } from '../../../wire/pb/kafka.js';

export function connectMessage(): Buffer {
  return KafkaMessage.encode({ connect: {} });
}

export function timeToCutMessage(blockNumber: bigint): Buffer {
  return KafkaMessage.encode({ timeToCut: { blockNumber } });
}

export function regularMessage(
  kind: KafkaMessageRegularClass,
  { payload, signature }: Envelope,
  configSeq: bigint,
  originalOffset = 0n,
): Buffer {
  // Unknown fields are left behind: nobody signed them, and no limit has counted them.
  const encoded = Envelope.encode({ payload, signature });
  return KafkaMessage.encode({
    regular: { payload: encoded, configSeq, class: kind, originalOffset },
  });
}
