// What is left to do before a channel has nothing of Fabric 1.x in it.
import type { ChannelConfig } from '../../../channel/config.js';
import { EMPTY } from '../../../wire/bytes.js';
import { OrdererAddresses } from '../../../wire/pb/config.js';
import { capabilitiesAt, type Level, LIFECYCLE_VERSION, reaches } from './capabilities.js';
import { inMaintenance, predatesRaft } from './migration.js';

const ORDERER_ADMINS = 'orderer admins';

export interface Step {
  readonly goal: string;
  /** Who signs it, under the usual policies. */
  readonly who: string;
  readonly command: string;
}

/** In an order that works. Capabilities come first, unless maintenance mode has begun. */
export function remainingSteps(config: ChannelConfig): Step[] {
  const capabilities = [
    ...capabilityStep(config, 'orderer', ORDERER_ADMINS),
    ...capabilityStep(
      config,
      'channel',
      config.application ? 'orderer and application admins' : ORDERER_ADMINS,
    ),
    ...capabilityStep(config, 'application', 'an admin of every application organisation'),
    ...endpointStep(config),
  ];
  const consensus = consensusSteps(config);
  const steps = inMaintenance(config)
    ? [...consensus, ...capabilities]
    : [...capabilities, ...consensus];
  if (!config.isSystemChannel) return steps;
  const removal = {
    goal: 'Once no more channels are to be made through it, remove the system channel',
    who: 'the operator of each orderer',
    command: `osnadmin channel remove --channelID ${config.channelId}`,
  };
  return [...steps, removal];
}

function capabilityStep(config: ChannelConfig, level: Level, who: string): Step[] {
  const names = capabilitiesAt(config, level);
  if (!names || reaches(names, LIFECYCLE_VERSION)) return [];
  const goal = `Raise the ${level} capabilities from ${names.join(', ') || 'none'} to ${LIFECYCLE_VERSION}`;
  return [step(goal, who, `upgrade-capabilities ${level}`)];
}

function endpointStep({ root, orderer }: ChannelConfig): Step[] {
  const { addresses } = OrdererAddresses.decode(
    root.values.get('OrdererAddresses')?.value ?? EMPTY,
  );
  if (addresses.length === 0) return [];
  const assignments = [...(orderer?.organizations.values() ?? [])]
    .filter(({ endpoints }) => endpoints.length === 0)
    .map(({ name }) => `Orderer/${name}/Endpoints=<host:port>,...`);
  const goal = `Replace the global orderer addresses (${addresses.join(', ')}) by each organisation's own`;
  return [step(goal, ORDERER_ADMINS, ['set', ...assignments, 'OrdererAddresses='].join(' '))];
}

function consensusSteps(config: ChannelConfig): Step[] {
  const off = (goal: string): Step => step(goal, ORDERER_ADMINS, 'maintenance off');
  if (!predatesRaft(config)) {
    return inMaintenance(config)
      ? [
          off(
            'If the consensus type has changed, restart every orderer. Then take transactions again',
          ),
        ]
      : [];
  }
  return [
    ...(inMaintenance(config)
      ? []
      : [step('Stop taking transactions', ORDERER_ADMINS, 'maintenance on')]),
    step(
      `Back up the orderers' ledgers, and move from ${config.orderer?.consensusType} to Raft`,
      ORDERER_ADMINS,
      'migrate-to-raft <host:port>=<TLS certificate>...',
    ),
    off('Restart every orderer, and take transactions again'),
  ];
}

function step(goal: string, who: string, verb: string): Step {
  return { goal, who, command: `ledgerd channel config ${verb}` };
}
