import { IdemixConfig } from '../wire/pb/idemix.js';
import { FabricMSPConfig, type MSPConfig } from '../wire/pb/msp.js';
import { IdemixMsp } from './idemix/msp.js';
import { MspError } from './identity.js';
import { type Msp, MspType, type MspVersion } from './msp.js';
import { within } from './verdict.js';
import { X509Msp } from './x509-msp.js';

/** Throws `MspError` where Fabric refuses the configuration. */
export function createMsp({ type, config }: MSPConfig, version: MspVersion): Msp {
  if (type === MspType.x509) return createX509Msp(config, version);
  if (type !== MspType.idemix) throw new MspError(`unsupported msp type ${String(type)}`);
  const decoded = within('failed unmarshalling idemix msp config', () =>
    IdemixConfig.decode(config),
  );
  return within(`MSP ${decoded.name}`, () => new IdemixMsp(decoded, version));
}

/** `createMsp`, for an encoded `FabricMSPConfig`. */
export function createX509Msp(config: Buffer, version: MspVersion): X509Msp {
  const decoded = within('failed unmarshalling fabric msp config', () =>
    FabricMSPConfig.decode(config),
  );
  return within(`MSP ${decoded.name}`, () => new X509Msp(decoded, version));
}
