import type { Logger } from '../../runtime/logging/logger.js';
import { EMPTY } from '../../wire/bytes.js';
import { messageOf } from '../../wire/errors.js';
import * as Messages from '../../wire/pb/lifecycle.js';
import type { Response } from '../../wire/pb/peer.js';
import type { AccessControl } from '../access.js';
import type { Invocation, SystemChaincode } from '../invocation.js';
import { denialOf } from '../system/denial.js';
import { failure, STATUS_NOT_FOUND, success } from '../system/responses.js';
import { Agreement } from './agreement.js';
import { LIFECYCLE_NAMESPACE } from './definitions.js';
import { NamespaceNotDefinedError } from './errors.js';
import type { Installations } from './deployed/installations.js';
import { hasLifecycle, onChannel } from './resolver.js';

interface Call {
  readonly installations: Installations;
  /** Throws if the proposal names no channel. */
  readonly agreement: () => Agreement;
  readonly logger: Logger;
}

/** Each function takes its encoded `<name>Args` and gives its encoded `<name>Result`. */
const FUNCTIONS = {
  async InstallChaincode({ installations }, input) {
    const { chaincodeInstallPackage } = Messages.InstallChaincodeArgs.decodeRequest(input);
    return Messages.InstallChaincodeResult.encode(
      await installations.install(chaincodeInstallPackage),
    );
  },
  async QueryInstalledChaincode({ installations }, input) {
    const { packageId } = Messages.QueryInstalledChaincodeArgs.decodeRequest(input);
    return Messages.QueryInstalledChaincodeResult.encode(await installations.query(packageId));
  },
  async QueryInstalledChaincodes({ installations }, input) {
    Messages.QueryInstalledChaincodesArgs.decodeRequest(input);
    const installedChaincodes = await installations.list();
    return Messages.QueryInstalledChaincodesResult.encode({ installedChaincodes });
  },
  async GetInstalledChaincodePackage({ installations }, input) {
    const { packageId } = Messages.GetInstalledChaincodePackageArgs.decodeRequest(input);
    const chaincodeInstallPackage = await installations.load(packageId);
    return Messages.GetInstalledChaincodePackageResult.encode({ chaincodeInstallPackage });
  },
  async ApproveChaincodeDefinitionForMyOrg({ agreement, logger }, input) {
    const args = Messages.ApproveChaincodeDefinitionForMyOrgArgs.decodeRequest(input);
    await agreement().approve(args);
    const packageId = args.source?.localPackage?.packageId;
    logger.info('Endorsed a chaincode approval', { ...summary(args), packageId });
    return EMPTY;
  },
  async QueryApprovedChaincodeDefinition({ agreement }, input) {
    const args = Messages.QueryApprovedChaincodeDefinitionArgs.decodeRequest(input);
    return Messages.QueryApprovedChaincodeDefinitionResult.encode(
      await agreement().queryApproval(args),
    );
  },
  async QueryApprovedChaincodeDefinitions({ agreement }, input) {
    Messages.QueryApprovedChaincodeDefinitionsArgs.decodeRequest(input);
    return Messages.QueryApprovedChaincodeDefinitionsResult.encode(
      await agreement().queryApprovals(),
    );
  },
  async CheckCommitReadiness({ agreement }, input) {
    const args = Messages.CheckCommitReadinessArgs.decodeRequest(input);
    return Messages.CheckCommitReadinessResult.encode(await agreement().checkReadiness(args));
  },
  async CommitChaincodeDefinition({ agreement, logger }, input) {
    const args = Messages.CommitChaincodeDefinitionArgs.decodeRequest(input);
    await agreement().commit(args);
    logger.info('Endorsed the commit of a chaincode definition', summary(args));
    return EMPTY;
  },
  async QueryChaincodeDefinition({ agreement }, input) {
    const { name } = Messages.QueryChaincodeDefinitionArgs.decodeRequest(input);
    return Messages.QueryChaincodeDefinitionResult.encode(await agreement().queryDefinition(name));
  },
  async QueryChaincodeDefinitions({ agreement }, input) {
    Messages.QueryChaincodeDefinitionsArgs.decodeRequest(input);
    return Messages.QueryChaincodeDefinitionsResult.encode(await agreement().queryDefinitions());
  },
} satisfies Record<string, (call: Call, input: Buffer) => Promise<Buffer>>;

export interface LifecycleChaincodeOptions {
  readonly mspId: string;
  readonly access: AccessControl;
  readonly installations: Installations;
  readonly logger: Logger;
}

/** `_lifecycle`: checks access to a function, calls it, and turns its outcome into a response. */
export class LifecycleChaincode implements SystemChaincode {
  readonly name = LIFECYCLE_NAMESPACE;

  constructor(private readonly options: LifecycleChaincodeOptions) {}

  async invoke(invocation: Invocation, args: readonly Buffer[]): Promise<Response> {
    const [first, input] = args;
    if (!first) return failure('lifecycle scc must be invoked with arguments');
    if (!input || args.length > 2) {
      return failure(
        `lifecycle scc operations require exactly two arguments but received ${args.length}`,
      );
    }
    if (invocation.channel && !hasLifecycle(invocation.channel)) {
      return failure(
        `cannot use new lifecycle for channel '${invocation.channel.id}' as it does not have the ` +
          'required capabilities enabled',
      );
    }
    const name = first.toString();
    if (!isFunction(name)) return failure(`${this.name} has no function '${name}'`);

    const channelId = invocation.channel?.id ?? '';
    const denial = denialOf(
      this.options.access,
      `_lifecycle/${name}`,
      channelId,
      invocation.proposal,
    );
    if (denial !== undefined) {
      return failure(`Failed to authorize invocation due to failed ACL check: ${denial}`);
    }
    try {
      return success(await FUNCTIONS[name](this.callFor(invocation), input));
    } catch (error) {
      if (error instanceof NamespaceNotDefinedError)
        return failure(error.message, STATUS_NOT_FOUND);
      return failure(`failed to invoke backing implementation of '${name}': ${messageOf(error)}`);
    }
  }

  private callFor(invocation: Invocation): Call {
    const { mspId, installations, logger } = this.options;
    const agreement = (): Agreement => {
      const { channel, simulator } = onChannel(invocation);
      return new Agreement(simulator, channel.config, mspId);
    };
    return { installations, agreement, logger: logger.with({ channel: invocation.channel?.id }) };
  }
}

function isFunction(name: string): name is keyof typeof FUNCTIONS {
  return Object.hasOwn(FUNCTIONS, name);
}

function summary({
  name,
  version,
  sequence,
}: Messages.CommitChaincodeDefinitionArgs): Record<string, unknown> {
  return { chaincode: name, version, sequence };
}
