// The Authorization header by which an enrolled identity signs a request.

export interface TokenSigner {
  /** PEM. */
  readonly certificate: Buffer;
  sign(message: Buffer): Buffer;
}

export interface SignedRequest {
  readonly method: string;
  /** The path and the query, as sent. */
  readonly uri: string;
  readonly body: Buffer;
}

/** What every kind of token signs of a request. */
export function signedParts({ method, uri, body }: SignedRequest): string {
  return [method, Buffer.from(uri).toString('base64'), body.toString('base64')].join('.');
}

/** What a token's signature covers. `certificate` is the token's first part, still in base64. */
export function tokenPayload(request: SignedRequest, certificate: string): Buffer {
  return Buffer.from(`${signedParts(request)}.${certificate}`);
}

export function createToken(signer: TokenSigner, request: SignedRequest): string {
  const certificate = signer.certificate.toString('base64');
  return `${certificate}.${signer.sign(tokenPayload(request, certificate)).toString('base64')}`;
}
