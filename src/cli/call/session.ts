// What `ledgerd invoke` and `ledgerd query` share: from a command line to a signed proposal.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { CallFailure, type Caller } from '../../admin/bench/calls.js';
import type { PeerAccess } from '../../admin/peer/connection.js';
import { type Connection, endpointOf, PATIENCE_MS } from '../../devnet/connection.js';
import { loadLocalMsp } from '../../msp/local.js';
import { dial } from '../../runtime/grpc/client.js';
import { messageOf } from '../../wire/errors.js';
import { buildProposal, type OpenedProposal } from '../../wire/proposal.js';
import type { CliContext } from '../context.js';
import { printable } from '../display/printable.js';
import { readCommandLine } from '../peer/arguments.js';
import { list, shownAs, text } from '../peer/flags.js';
import { chooseTarget, findNetwork, noNetwork, type Target } from './target.js';

const CONNECT_TIMEOUT_MS = 10_000;
/** The Gateway's and the peer's framing of what chaincode said. */
const FRAMING =
  /^(?:failed to (?:endorse|evaluate) transaction, see attached details for more info; |evaluate call to endorser returned error: )?(?:chaincode response 500, )?(?:error in simulation: transaction returned with failure: )?/;

const FLAGS = {
  chaincode: shownAs('NAME', text('The chaincode, if not the first that was deployed')),
  channel: shownAs('NAME', text('The channel, if not the first that has the chaincode')),
  org: shownAs('NAME', text("The caller's organisation, such as Org2, Org2MSP or 2")),
  user: shownAs('NAME', text('The caller, such as Admin, if not its first user')),
  transient: shownAs(
    'KEY=VALUE',
    list('Data that stays out of the ledger, once for each key. KEY=@FILE reads a file'),
  ),
  data: shownAs('DIR', text("The network's data folder, if not the nearest .ledgerd")),
};

export interface CallCommand {
  readonly name: string;
  readonly summary: string;
  readonly examples: readonly string[];
}

export interface Call {
  readonly caller: Caller;
  readonly access: PeerAccess;
  readonly proposal: OpenedProposal;
}

/** Reads the command line, and connects for the length of `work`. */
export async function withCall(
  { name, ...syntax }: CallCommand,
  words: string[],
  context: CliContext,
  work: (call: Call) => Promise<void>,
): Promise<void> {
  const operands = ['<function>', '[argument...]'];
  const footer = 'Whatever follows "--" is an argument, even if it looks like a flag.';
  const whole = { ...syntax, operands, footer, flags: FLAGS, operandsAreData: true };
  const line = await readCommandLine(name, whole, words, context);
  if (!line) return;
  const { flags, operands: args } = line;
  if (args.length === 0) throw new Error(`name a function, as in "${syntax.examples[0]}"`);
  const transient = new Map(flags.transient.map((entry) => readTransient(entry, context)));
  const network = findNetwork(flags.data, context);
  const target = chooseTarget(network, flags);
  const { caller, access } = await connect(network, target);
  try {
    const proposal = buildProposal({ ...target, args, transient }, caller.signer);
    await work({ caller, access, proposal });
  } catch (error) {
    throw error instanceof CallFailure ? reworded(error, network, target) : error;
  } finally {
    caller.client.close();
  }
}

/** A pipe gets the very bytes, and a terminal nothing that could steer it. */
export function printResult(result: Buffer, { stdout }: CliContext): void {
  if (result.length === 0) return;
  const isTerminal = 'isTTY' in stdout && stdout.isTTY === true;
  if (!isUtf8(result)) {
    stdout.write(isTerminal ? `${result.length} bytes: ${result.toString('hex')}\n` : result);
  } else {
    stdout.write(`${isTerminal ? printableLines(result.toString()) : result.toString()}\n`);
  }
}

function printableLines(lines: string): string {
  return lines.replace(/[^\n\t]+/g, printable);
}

async function connect(
  network: Connection,
  { organization, user }: Target,
): Promise<Pick<Call, 'caller' | 'access'>> {
  try {
    const peer = { ...endpointOf(organization.peer, user), connectTimeoutMs: CONNECT_TIMEOUT_MS };
    const { signer } = loadLocalMsp({ dir: user.msp, mspId: user.mspId });
    const caller = { client: await dial(peer), signer, timeoutMs: PATIENCE_MS };
    return { caller, access: { signer, peer } };
  } catch (cause) {
    if (!isAlive(network.pid)) throw noNetwork('the last one here has stopped', cause);
    throw new Error(`the network does not answer, or is still starting: ${messageOf(cause)}`, {
      cause,
    });
  }
}

function isAlive(pid: number): boolean {
  try {
    return pid > 0 && process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** The value is a secret, so no error quotes it. */
function readTransient(entry: string, { cwd }: CliContext): [string, Buffer] {
  const [, key, value = ''] = /^([^={]+)=(.*)$/s.exec(entry) ?? [];
  if (key === undefined) throw new Error('give --transient as KEY=VALUE or KEY=@FILE');
  if (!value.startsWith('@')) return [key, Buffer.from(value)];
  try {
    return [key, readFileSync(resolve(cwd, value.slice(1)))];
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    throw new Error(`cannot read the file after "@" in --transient ${key}: ${code}`, { cause });
  }
}

function reworded(failure: CallFailure, { chaincodes }: Connection, target: Target): Error {
  const { chaincodeName, channelId } = target;
  const here = chaincodes.filter(({ channel }) => channel === channelId).map(({ name }) => name);
  const isOthers = here.length > 0 && !here.includes(chaincodeName);
  const hint = isOthers ? `\n"ledgerd dev" deployed only ${here.join(', ')} on ${channelId}` : '';
  const undecided = failure.step === 'commit' ? '\nThe transaction may still be committed' : '';
  const message = failure.message.startsWith('Deadline exceeded after')
    ? `no answer came within ${PATIENCE_MS / 1000} s: see the network's log`
    : printableLines(failure.message.replace(FRAMING, '')) || 'the chaincode failed';
  return new Error(message + hint + undecided, { cause: failure });
}
