// The JSON of Fabric CA's REST API, spelled as it travels.

export interface Attribute {
  readonly name: string;
  readonly value: string;
  /** Whether it goes into a certificate whose request names no attributes. */
  readonly ecert?: boolean | undefined;
}

export interface AttributeRequest {
  readonly name: string;
  /** Unless this is set, an identity that lacks the attribute is refused. */
  readonly optional?: boolean | undefined;
}

/** The keys and the chain are in base64. */
export interface CaInfoResponse {
  readonly CAName: string;
  readonly CAChain: string;
  readonly IssuerPublicKey: string;
  readonly IssuerRevocationPublicKey: string;
  readonly Version: string;
}

export interface EnrollmentRequest {
  /** PEM. */
  readonly certificate_request: string;
  readonly hosts?: readonly string[] | undefined;
  readonly profile?: string | undefined;
  readonly label?: string | undefined;
  readonly attr_reqs?: readonly AttributeRequest[] | undefined;
}
