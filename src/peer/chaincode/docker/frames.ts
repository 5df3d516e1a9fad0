const HEADER_BYTES = 8;
const LENGTH_OFFSET = 4;

/**
 * Gives a function that takes an attached container's stream, chunk by chunk, and returns the output
 * in each without its frames. dockerode's own recurses for every frame, so a program that writes a
 * byte at a time would overflow the peer's stack.
 */
export function unframer(): (chunk: Buffer) => Buffer {
  let header = Buffer.alloc(0);
  let remainingBytes = 0;
  return (chunk) => {
    const output: Buffer[] = [];
    for (let at = 0; at < chunk.length;) {
      const part = chunk.subarray(at, at + (remainingBytes || HEADER_BYTES - header.length));
      at += part.length;
      if (remainingBytes > 0) {
        output.push(part);
        remainingBytes -= part.length;
      } else if ((header = Buffer.concat([header, part])).length === HEADER_BYTES) {
        remainingBytes = header.readUInt32BE(LENGTH_OFFSET);
        header = Buffer.alloc(0);
      }
    }
    return Buffer.concat(output);
  };
}
