import type { ServedMethod } from '../runtime/grpc/server.js';
import { encodeBlockResponse } from '../wire/bulk.js';
import type { Block, Envelope } from '../wire/pb/common.js';

/** A Deliver method that encodes whole blocks with one copy. */
export function servingBlocks<Response extends { readonly block?: Block | undefined }>(
  method: ServedMethod<Envelope, Response>,
): ServedMethod<Envelope, Response> {
  return {
    ...method,
    responseSerialize: (response) =>
      response.block ? encodeBlockResponse(response.block) : method.responseSerialize(response),
  };
}
