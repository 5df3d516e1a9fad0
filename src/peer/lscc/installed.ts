import type { StateReader } from '../../ledger/state/reader.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf, unlessMalformed } from '../../wire/errors.js';
import { ChaincodeData, ChaincodeSpecType, CollectionConfigPackage } from '../../wire/pb/peer.js';
import { PackageError } from '../chaincode/archive.js';
import { checkedIndexFile } from '../chaincode/index-file.js';
import { readMetadataFiles } from '../chaincode/metadata.js';
import type { ChaincodePackage } from '../chaincode/package.js';
import { PackageNotFoundError } from '../chaincode/store.js';
import { isSystemChaincode } from '../endorse/simulation.js';
import type { Deployment, Deployments } from '../lifecycle/deployed/catalog.js';
import { LifecycleError, refusedAs } from '../lifecycle/errors.js';
import type { EndorsableChaincode } from '../lifecycle/resolver.js';
import { checkFingerprint, checkNameAndVersion } from './checks.js';
import type { LegacyHost } from './on-demand.js';
import { type DeploymentPackage, openDeploymentPackage } from './package.js';
import { definitionRecords, readCollectionsRecord } from './records.js';
import { chaincodeIdOf, DeploymentStore, ifInstalled, NotInstalledError } from './store.js';

const STATE_METADATA = /^META-INF\/statedb\//;
/** Builds are kept under an ID with a dash for its colon. */
const ENDS_IN_HASH = /[:-][0-9a-f]{64}$/;

/** This peer's packages of the 1.x lifecycle, and which definitions they let it run. */
export class InstalledChaincode {
  readonly store: DeploymentStore;
  private readonly logger: Logger;

  constructor(private readonly host: LegacyHost) {
    this.store = new DeploymentStore(host.fileSystemPath);
    this.logger = host.logger;
  }

  /** As in Fabric, the package stays installed even if it does not build. */
  async install(bytes: Buffer): Promise<void> {
    const opened = openDeploymentPackage(bytes);
    const { name, version } = opened;
    checkNameAndVersion(opened);
    if (isSystemChaincode(name)) {
      throw new LifecycleError(`cannot install: ${name} is the name of a system chaincode`);
    }
    const id = chaincodeIdOf(opened);
    try {
      await this.store.save(opened, bytes, () => this.clearTheWay(id));
    } catch (error) {
      throw new LifecycleError(`error installing chaincode code ${id}(${messageOf(error)})`);
    }
    await this.prepare(buildable(opened)).finally(() => this.host.onInstalled());
    this.logger.info(`Installed Chaincode [${name}] Version [${version}] to peer`);
  }

  /** Throws LifecycleError unless the very package that was instantiated is installed. */
  resolve(definition: ChaincodeData): Promise<EndorsableChaincode> {
    return refusedAs('failed security checks', async () => {
      const packageId = chaincodeIdOf(definition);
      const installed = await this.store.summary(definition).catch(asInvalidSpec);
      checkFingerprint(definition, installed);
      // Whoever endorsed the deploy may have passed over the policy that the owners signed.
      if (installed.instantiationPolicy?.equals(definition.instantiationPolicy) === false) {
        throw new LifecycleError(`Instantiation policy mismatch for cc ${packageId}`);
      }
      const { version, escc: endorsementPlugin } = definition;
      return { packageId, version, initRequired: false, endorsementPlugin };
    });
  }

  /** A record that cannot be read is passed over, so that it does not take the others with it. */
  async deployments(state: StateReader): Promise<Deployments> {
    const deployments = new Map<string, Deployment>();
    for (const { key: name, value } of await definitionRecords(state)) {
      const definition = unlessMalformed(() => ChaincodeData.decode(value));
      if (definition?.name !== name) continue;
      const record = await readCollectionsRecord(state, name);
      const collections =
        (record && unlessMalformed(() => CollectionConfigPackage.decode(record))) ??
        CollectionConfigPackage.create();
      const { version, escc: endorsementPlugin } = definition;
      deployments.set(name, {
        definition: { sequence: 0n, version, initRequired: false, endorsementPlugin, collections },
        approved: true,
        packageId: await this.runnablePackage(definition),
      });
    }
    return deployments;
  }

  async openPackage(packageId: string): Promise<ChaincodePackage> {
    const [name = '', version = ''] = packageId.split(':');
    const opened = await ifInstalled(this.store.load({ name, version }));
    if (!opened) throw new PackageNotFoundError(packageId);
    return buildable(opened);
  }

  private async runnablePackage(definition: ChaincodeData): Promise<string | undefined> {
    try {
      return (await this.resolve(definition)).packageId;
    } catch (error) {
      if (error instanceof LifecycleError) return undefined;
      this.logger.error('Could not read a package', { chaincode: definition.name, error });
      return undefined;
    }
  }

  /**
   * Such an ID says nothing of a package's code. So no build that was kept under it may be used, and
   * its own must not pass for another's, not even for that of a package that is installed later.
   */
  private async clearTheWay(id: string): Promise<void> {
    if (ENDS_IN_HASH.test(id)) {
      throw new LifecycleError('it ends like the ID of a _lifecycle package: use another version');
    }
    const others = (await this.store.names()).map(chaincodeIdOf);
    const rival = others.find((other) => other.replace(':', '-') === id.replace(':', '-'));
    if (rival !== undefined) {
      throw new LifecycleError(`its build would have the name of ${rival}'s: use another version`);
    }
    await this.host.runtime().forget(id);
  }

  /** In dev mode the user runs the chaincode, and its package often has no code. */
  private async prepare(chaincode: ChaincodePackage): Promise<void> {
    if (this.host.devMode) return;
    try {
      await this.host.runtime().build(chaincode.id);
    } catch (error) {
      throw new LifecycleError(
        `chaincode installed to peer but could not build chaincode: ${messageOf(error)}`,
      );
    }
    try {
      for (const file of await readMetadataFiles(chaincode, STATE_METADATA)) checkedIndexFile(file);
    } catch (error) {
      const subject = error instanceof PackageError ? 'deployment spec' : 'state database artifact';
      throw new LifecycleError(`invalid ${subject}: ${messageOf(error)}`);
    }
  }
}

export function asInvalidSpec(error: unknown): never {
  if (!(error instanceof NotInstalledError)) throw error;
  throw new LifecycleError(
    `invalid deployment spec: ${error.message}: install it with \`peer chaincode install\``,
  );
}

/** Builders get the metadata.json that Fabric makes up for such a package. */
function buildable(opened: DeploymentPackage): ChaincodePackage {
  const { name: label, spec, code } = opened;
  const type = spec.type in ChaincodeSpecType ? ChaincodeSpecType[spec.type] : String(spec.type);
  const metadata = { type, path: spec.chaincodeId?.path ?? '', label };
  const metadataBytes = Buffer.from(JSON.stringify(metadata));
  return { id: chaincodeIdOf(opened), metadata, metadataBytes, code, sizeBytes: code.length };
}
