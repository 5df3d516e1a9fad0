interface Signed {
  readonly signature: Buffer;
}

/**
 * The seek requests that a node has open, so that it knows one that comes back to it. An address
 * cannot tell a node from itself behind a proxy, nor can a TLS certificate that several share.
 */
export class OwnRequests {
  readonly #open = new Map<string, { cameBack: boolean }>();

  track(request: Signed): { readonly cameBack: boolean } {
    const fate = { cameBack: false };
    this.#open.set(keyOf(request), fate);
    return fate;
  }

  release(request: Signed): void {
    this.#open.delete(keyOf(request));
  }

  /** For the server: whether this node sent the request. If so, its sender learns of it. */
  recognize(request: Signed): boolean {
    const fate = this.#open.get(keyOf(request));
    if (fate) fate.cameBack = true;
    return fate !== undefined;
  }
}

function keyOf({ signature }: Signed): string {
  return signature.toString('latin1');
}
