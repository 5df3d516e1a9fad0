import type { Logger } from '../../../runtime/logging/logger.js';
import { PackageError } from '../archive.js';
import { readCodeJson } from '../package.js';
import type { ChaincodePackage } from '../package.js';
import { chaincodeServerOf, CONNECTION_FILE } from './connection-file.js';
import type { Build, Launcher } from './launcher.js';

const VALUES_VARIABLE = 'CHAINCODE_AS_A_SERVICE_BUILDER_CONFIG';
/** An action in Go's template syntax, with the blanks that its trim markers remove. */
const ACTION = /(?:(?<!\s)\s*\{\{-\s|\{\{)([^{}]*?)(?:\s-\}\}\s*|\}\})/g;
const FIELD_PATH = /^(?:\.[\p{L}_][\p{L}\p{N}_]*)+$/u;

type Environment = Readonly<Record<string, string | undefined>>;

/** Packages of type `ccaas`: a connection.json that says where the chaincode is served. */
export class ServiceLauncher implements Launcher {
  constructor(
    private readonly env: Environment,
    private readonly logger: Logger,
  ) {}

  /** Nothing is kept, so a change to the template values takes effect with a restart. */
  find(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  async build(chaincode: ChaincodePackage): Promise<Build | undefined> {
    if (chaincode.metadata.type.toLowerCase() !== 'ccaas') return undefined;
    const json = await readCodeJson(chaincode, CONNECTION_FILE);
    if (json === undefined) {
      throw new PackageError(`${CONNECTION_FILE} not found at the top of code.tar.gz`);
    }
    if (json.warning) this.logger.warn(json.warning, { packageId: chaincode.id });
    const values = this.templateValues();
    const expand = (text: string): string =>
      text.replace(ACTION, (_, action: string) => lookUp(values, action.trim()));
    return { kind: 'server', server: chaincodeServerOf(json, expand) };
  }

  private templateValues(): unknown {
    try {
      return JSON.parse(this.env[VALUES_VARIABLE] || '{}');
    } catch {
      throw new Error(`${VALUES_VARIABLE} is not valid JSON, such as {"peername":"peer0org1"}`);
    }
  }
}

function lookUp(values: unknown, action: string): string {
  if (!FIELD_PATH.test(action)) {
    throw new PackageError(
      `${CONNECTION_FILE} has the template {{${action}}}, but only fields such as {{.peername}} ` +
        'are supported',
    );
  }
  let value = values;
  for (const key of action.split('.').slice(1)) {
    value = new Map(Object.entries(value ?? {})).get(key);
  }
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  throw new PackageError(
    `${CONNECTION_FILE} has the template {{${action}}}, but ${VALUES_VARIABLE} has no entry for ` +
      `key "${action.slice(1)}": set it in the peer's environment`,
  );
}
