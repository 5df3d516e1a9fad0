// The commands for a system channel, and for the way from Fabric 1.x, Kafka and solo.
import { readCertificate } from '../../admin/governance/certificates.js';
import { parseEndpoint } from '../../admin/governance/forms.js';
import {
  LEVELS,
  LIFECYCLE_VERSION,
  upgradeCapabilities,
} from '../../admin/governance/legacy/capabilities.js';
import { addConsortium, removeConsortium } from '../../admin/governance/legacy/consortiums.js';
import { migrateToRaft, setMaintenance } from '../../admin/governance/legacy/migration.js';
import { remainingSteps } from '../../admin/governance/legacy/plan.js';
import type { Edit } from '../../admin/governance/proposal.js';
import type { Consenter } from '../../wire/pb/etcdraft.js';
import { text, toggle } from '../peer/flags.js';
import type { Session } from '../peer/session.js';
import { type Verb, verb } from '../peer/verb.js';
import { print } from './report.js';
import { change, CHANGE_FLAGS, currentConfig, READ_FLAGS } from './workflow.js';

const GUIDED = { stopsAtCautions: true };

const plan = verb({
  summary: 'List the steps that take this channel to Raft, V2_0 and no system channel',
  examples: ['ledgerd channel config plan -c mychannel'],
  surplus: 'refuse',
  flags: READ_FLAGS,
  async run(session, flags): Promise<void> {
    const steps = remainingSteps((await currentConfig(session, flags)).config);
    if (steps.length === 0) return print(session, 'Nothing is left to do.');
    for (const [index, { goal, who, command }] of steps.entries()) {
      print(session, `${index + 1}. ${goal}. By ${who}:`, `     ${command}`);
    }
  },
});

const upgrade = verb({
  summary: 'Raise the capabilities of one level, with the policies that the new lifecycle needs',
  operands: [`<${LEVELS.join('|')}>`],
  examples: ['ledgerd channel config upgrade-capabilities application -c mychannel --out v2.tx'],
  surplus: 'refuse',
  flags: {
    to: text('The version', undefined, LIFECYCLE_VERSION),
    keepPolicies: toggle('Add no Endorsement or LifecycleEndorsement policy'),
    ...CHANGE_FLAGS,
  },
  run(session, flags, [named]): Promise<void> {
    const level = LEVELS.find((it) => it === named?.toLowerCase());
    if (!level)
      throw new Error(`name the level. They are raised in this order: ${LEVELS.join(', ')}`);
    const { to, keepPolicies } = flags;
    return change(
      session,
      flags,
      upgradeCapabilities({ level, version: to.toUpperCase(), keepPolicies }),
      GUIDED,
    );
  },
});

const maintenance = verb({
  summary: 'Stop taking transactions, so that the consensus type can change, or take them again',
  operands: ['<on|off>'],
  examples: ['ledgerd channel config maintenance on -c mychannel -o orderer.example.com:7050'],
  surplus: 'refuse',
  flags: CHANGE_FLAGS,
  run(session, flags, [mode]): Promise<void> {
    if (mode !== 'on' && mode !== 'off') throw new Error('say on or off');
    return change(session, flags, setMaintenance(mode === 'on'));
  },
});

const migrate = verb({
  summary:
    "Turn a Kafka or solo channel in maintenance mode to Raft, given each consenter's TLS certificate",
  operands: ['<host:port>=<PEM file>[,<client PEM file>]...'],
  examples: [
    'ledgerd channel config migrate-to-raft -c mychannel -o o1:7050 \\\n  o1:7050=o1.crt o2:7050=o2.crt o3:7050=o3.crt',
  ],
  surplus: 'take',
  flags: CHANGE_FLAGS,
  run(session, flags, operands): Promise<void> {
    if (operands.length === 0) throw new Error('name each consenter, as <host:port>=<PEM file>');
    const consenters = operands.map((it) => consenterOf(session, it));
    return change(session, flags, migrateToRaft(consenters), GUIDED);
  },
});

export const LEGACY = {
  plan,
  'upgrade-capabilities': upgrade,
  maintenance,
  'migrate-to-raft': migrate,
  'add-consortium': consortiumVerb(
    'add',
    'Add an empty consortium to a system channel',
    addConsortium,
  ),
  'remove-consortium': consortiumVerb(
    'remove',
    'Remove a consortium from a system channel',
    removeConsortium,
  ),
};

function consortiumVerb(action: string, summary: string, edit: (name: string) => Edit): Verb {
  return verb({
    summary,
    operands: ['<name>'],
    examples: [
      `ledgerd channel config ${action}-consortium Traders -c system -o orderer.example.com:7050`,
    ],
    surplus: 'refuse',
    flags: CHANGE_FLAGS,
    run(session, flags, [name]): Promise<void> {
      if (name === undefined) throw new Error('name the consortium');
      return change(session, flags, edit(name));
    },
  });
}

function consenterOf(session: Session, operand: string): Consenter {
  const [, address, server, client = server] =
    /^([^=]+)=([^,]+)(?:,([^,]+))?$/s.exec(operand) ?? [];
  if (!address || !server || !client)
    throw new Error(`write <host:port>=<PEM file>, not ${operand}`);
  return {
    ...parseEndpoint(address),
    serverTlsCert: readCertificate(session.path(server)),
    clientTlsCert: readCertificate(session.path(client)),
  };
}
