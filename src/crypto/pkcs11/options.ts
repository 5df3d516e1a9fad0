/** The `BCCSP.PKCS11` section. Empty values take their defaults. */
export interface Pkcs11Options {
  /** The vendor's shared library, as the system's loader takes it. */
  readonly library: string;
  /** The token's label. */
  readonly label: string;
  readonly pin: string;
  readonly hash?: string | undefined;
  readonly security?: number | undefined;
  /** Makes the attributes of new keys read-only. */
  readonly immutable?: boolean | undefined;
  /** The `CKA_ID`, as text, of any key that `keyIds` does not list. */
  readonly altId?: string | undefined;
  /** The `CKA_ID`, as text, for a subject key identifier in hexadecimal. */
  readonly keyIds?: readonly { readonly ski: string; readonly id: string }[] | undefined;
  /** Told when the token is lost, and when it is back. */
  readonly logger?: Readonly<Record<'info' | 'error', (message: string) => void>> | undefined;
}
