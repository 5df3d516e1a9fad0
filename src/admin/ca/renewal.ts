import { CaRefusedError } from '../../ca/protocol/transport.js';
import type { Enrolled } from './folder.js';

const UNAUTHORIZED = 401;

/**
 * A CA does not say why it refuses a caller, so this adds the likely reason. The request is sent
 * even so, because a CA may be set to renew an expired certificate.
 */
export async function explainingExpiry<Result>(
  { path, certificate }: Enrolled,
  request: Promise<Result>,
): Promise<Result> {
  try {
    return await request;
  } catch (error) {
    if (!(error instanceof CaRefusedError) || error.status !== UNAUTHORIZED) throw error;
    const { notAfter, notBefore, subject } = certificate;
    const name = JSON.stringify(subject.commonName);
    if (notAfter.getTime() < Date.now()) {
      error.message +=
        `\nThe certificate ${path} expired on ${notAfter.toISOString()}. To renew it, run "enroll" ` +
        `again with the secret of ${name}, which a registrar can set with "identity modify ` +
        '--secret". Or start the CA with --ca.reenrollignorecertexpiry, and run "reenroll".';
    } else if (notBefore.getTime() > Date.now()) {
      error.message +=
        `\nThe certificate ${path} is not valid until ${notBefore.toISOString()}: ` +
        'check the clocks of this machine and of the CA.';
    }
    throw error;
  }
}
