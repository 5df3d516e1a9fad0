/** The attributes of the issuers that an MSP accepts, in their order. */
export const ATTRIBUTE_NAMES: readonly string[] = [
  'OU',
  'Role',
  'EnrollmentID',
  'RevocationHandle',
];

/** Text and bytes are certified by their hash, and a number as it is. */
export type Attribute = string | Uint8Array | bigint;

/** For each of an issuer's attributes, its value, or undefined if it is hidden. */
export type Disclosure = readonly (Attribute | undefined)[];
