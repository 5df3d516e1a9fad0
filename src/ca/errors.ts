import { BusyError } from '../crypto/errors.js';
import { StoreError, UnstorableError } from './store/store.js';

/** The codes in the `errors` of an answer. Clients and SDKs match on the numbers. */
export enum ErrorCode {
  Unknown = 0,
  MethodNotAllowed = 1,
  NoAuthorizationHeader = 2,
  ReadingBody = 3,
  EmptyBody = 4,
  BadBody = 5,
  NotRevoker = 7,
  RevokedCertificateNotFound = 8,
  WrongOwner = 9,
  RevokedIdentityNotFound = 10,
  MissingRevokeArguments = 15,
  GettingAffiliation = 16,
  CaNotFound = 19,
  AuthenticationFailure = 20,
  NoUserAndPassword = 21,
  EnrollmentDisabled = 22,
  InvalidUser = 23,
  InvalidPassword = 24,
  InvalidToken = 25,
  UntrustedCertificate = 26,
  CertificateExpired = 27,
  CertificateRevoked = 28,
  RevocationCheckFailure = 29,
  CertificateNotFound = 30,
  BadCsr = 31,
  NoGenCrlAuthority = 35,
  InvalidRevokedAfter = 36,
  InvalidExpireAfter = 37,
  AttributeAuthority = 42,
  NotRegistrar = 43,
  CallerNotAffiliated = 44,
  NoCrlSignUsage = 46,
  GettingUser = 49,
  ConnectingDatabase = 51,
  AddingIdentity = 52,
  RemovingIdentity = 56,
  ModifyingIdentity = 58,
  MissingRole = 59,
  AddingAffiliation = 60,
  RemovingAffiliation = 61,
  NotFound = 63,
  ModifyingAffiliation = 64,
  AlreadyRevoked = 66,
  GettingCertificates = 67,
  RevokedIdentity = 70,
  AuthorizationFailure = 71,
  NotWithLdap = 72,
  PasswordAttempts = 73,
  AlreadyRegistered = 74,
  RegistrarAuthority = 76,
  CommonNameMismatch = 77,
  MissingAttribute = 78,
  InvalidBoolean = 79,
  InvalidCsrInput = 80,
  InvalidMaxEnrollments = 82,
}

/** An entry of the `errors` of an answer. */
export interface ToldError {
  readonly code: ErrorCode;
  readonly message: string;
}

/** A refused request. `code` and `message` are for the log; the client gets `status` and `told`. */
export class CaError extends Error {
  override readonly name = 'CaError';

  constructor(
    readonly status: number,
    readonly code: ErrorCode,
    message: string,
    readonly told: ToldError = { code, message },
  ) {
    super(message);
  }
}

/** The caller is unknown. It is not told why, so that it cannot probe for names. */
export function authenticationFailure(code: ErrorCode, reason: string): CaError {
  return new CaError(401, code, reason, {
    code: ErrorCode.AuthenticationFailure,
    message: 'Authentication failure',
  });
}

/** The caller lacks a right. Only the log says which, as that can describe other identities. */
export function authorizationFailure(code: ErrorCode, reason: string): CaError {
  return new CaError(403, code, reason, {
    code: ErrorCode.AuthorizationFailure,
    message: 'Authorization failure',
  });
}

/** Refused as for a missing right, but for a reason that the caller may know and can act on. */
export function explainedRefusal(code: ErrorCode, reason: string): CaError {
  return new CaError(403, code, reason, {
    code: ErrorCode.AuthorizationFailure,
    message: `Authorization failure: ${reason}`,
  });
}

/** Anything but a refusal is a fault, whose text (a path, an SQL error) stays in the log. */
export function asCaError(error: unknown): CaError {
  if (error instanceof CaError) return error;
  const reason = error instanceof Error ? error.message : String(error);
  if (error instanceof UnstorableError) return new CaError(400, ErrorCode.BadBody, reason);
  if (error instanceof BusyError) return new CaError(503, ErrorCode.Unknown, reason);
  if (error instanceof StoreError) {
    return new CaError(504, ErrorCode.ConnectingDatabase, reason, {
      code: ErrorCode.ConnectingDatabase,
      message: "Failed to process database request; the server's log says why",
    });
  }
  return new CaError(500, ErrorCode.Unknown, reason, {
    code: ErrorCode.Unknown,
    message: "The request failed in the server; the server's log says why",
  });
}
