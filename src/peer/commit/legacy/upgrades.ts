import { ChaincodeSpecType, TxValidationCode as Code } from '../../../wire/pb/peer.js';
import type { Verdicts } from '../judge.js';
import { Invalid } from '../verdict.js';
import type { Deployment } from './deployment.js';

interface Passed {
  readonly position: number;
  /** The chaincode that it upgrades, or else the one that it calls. */
  readonly chaincode: string;
  readonly isUpgrade: boolean;
}

/** A chaincode's last upgrade in a block overrides its other upgrades, and all calls of it, there. */
export class Upgrades {
  private readonly passed: Passed[] = [];
  private readonly lastUpgrades = new Map<string, number>();

  /**
   * Takes each transaction that has met its policies, even one that is yet to lose a read conflict.
   * Fabric notices only the upgrades of Go chaincode.
   */
  note(position: number, called: string, deployment: Deployment | undefined): void {
    const isUpgrade =
      deployment?.isUpgrade === true && deployment.type === ChaincodeSpecType.GOLANG;
    const chaincode = isUpgrade ? deployment.name : called;
    this.passed.push({ position, chaincode, isUpgrade });
    if (isUpgrade) this.lastUpgrades.set(chaincode, position);
  }

  /** A call that repeats an ID keeps that code, but an overridden upgrade does not. */
  markConflicts(verdicts: Verdicts): void {
    for (const { position, chaincode, isUpgrade } of this.passed) {
      const last = this.lastUpgrades.get(chaincode) ?? position;
      if (last === position || (verdicts[position] && !isUpgrade)) continue;
      verdicts[position] = new Invalid(
        Code.CHAINCODE_VERSION_CONFLICT,
        `the transaction at position ${last} of the same block upgrades chaincode ${chaincode}`,
      );
    }
  }
}
