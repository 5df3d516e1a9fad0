import { expect, it } from 'vitest';
import { endorsedOnly, Failure } from '../../../src/peer/gateway/answers.js';
import { Status } from '../../../src/runtime/grpc/status.js';
import { ProposalResponse } from '../../../src/wire/pb/peer.js';

it("counts a success without an endorsement as that peer's failure", () => {
  const bare = ProposalResponse.create({ response: { status: 200 } });
  expect(endorsedOnly(bare)).toEqual(new Failure(Status.ABORTED, 'it gave no endorsement'));
  const endorsed = ProposalResponse.create({ ...bare, endorsement: { signature: Buffer.of(1) } });
  expect(endorsedOnly(endorsed)).toBe(endorsed);
});
