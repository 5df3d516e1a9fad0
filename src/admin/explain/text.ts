import type {
  Cause,
  ChangedKey,
  Endorser,
  Explanation,
  Outcome,
  PhantomRead,
  Position,
  UnmetPolicy,
} from './explanation.js';
import { adviceOnDeployment } from './legacy.js';
import { adviceOn } from './meanings.js';

type Row = readonly [label: string, text: string];

/** Controls, line separators, and the invisible marks that reorder text. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

const STATUSES: Readonly<Record<Endorser['status'], string>> = {
  UNCHECKED: 'not checked',
  MATCHES: 'counts',
  SURPLUS: 'adds nothing: another signer of its organisation meets the same rule',
  NOT_IN_POLICY: 'does not count: the policy does not name its organisation',
  WRONG_PRINCIPAL: 'does not count',
  INVALID_IDENTITY: 'does not count: the channel does not accept its certificate',
  BAD_SIGNATURE: 'does not count: its signature does not verify',
  REPEATED: 'does not count: it had signed already',
};

const INFERRED = 'The peer has no record of its reason, so this is worked out from the blocks.';
const OTHER_RESULT =
  'A signature fails if its endorser computed another result than the one submitted: check that ' +
  'the chaincode is deterministic (no clock, random numbers or unordered maps).';

/** Lines of plain text, without a final newline. Nothing in them can steer a terminal. */
export function explanationText(explanation: Explanation): string {
  const { txId, channelId, code, cause } = explanation;
  const paragraphs = [
    [
      `Transaction ${txId} is ${cause ? `invalid: ${code}` : 'valid'}`,
      `It is at ${place(explanation)} of channel ${channelId}.`,
    ],
    cause ? describeCause(cause) : [],
    cause?.source === 'inferred' ? [INFERRED] : [],
    describeOthers(explanation),
    advise(explanation),
  ];
  return paragraphs
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.map(escapeUnprintable).join('\n'))
    .join('\n\n');
}

/** The IDs of the other transactions that an explanation names. */
export function relatedTransactions({ cause }: Explanation): string[] {
  const txId = cause && 'change' in cause ? cause.change?.winner?.txId : undefined;
  return txId ? [txId] : [];
}

function describeCause(cause: Cause): string[] {
  switch (cause.kind) {
    case 'conflict':
      return [
        'A key that it read was changed before it was committed.',
        ...table([['chaincode', cause.change.chaincode], ...changeRows(cause.change)]),
      ];
    case 'phantom':
      return describePhantom(cause);
    case 'policy':
      return describePolicy(cause);
    case 'other':
      return [sentence(cause.summary)];
  }
}

function describePhantom({ range, change, summary }: PhantomRead): string[] {
  if (!change) return [sentence(summary)];
  const { chaincode, startKey, endKey, includesEnd } = range;
  const start = startKey === '' ? 'the first key' : JSON.stringify(startKey);
  const end = `${includesEnd ? 'through' : 'up to'} ${JSON.stringify(endKey)}`;
  const bounds = `from ${start} ${endKey === '' ? 'to the last' : end}`;
  const rows = table([['chaincode', chaincode], ['range', bounds], ...changeRows(change)]);
  if (!change.isGuess) {
    const event = !change.found ? 'left' : change.read ? 'was changed in' : 'appeared in';
    return [`A key ${event} a range that it read, before it was committed.`, ...rows];
  }
  return [
    'A range that it read was changed before it was committed. The transaction holds only a hash',
    'of so long a range, so this is the newest change to it, which may not be the cause.',
    ...rows,
  ];
}

function changeRows({ key, collection, read, found, winner, isGuess }: ChangedKey): Row[] {
  const name = `a private key of collection ${JSON.stringify(collection)}`;
  const rows: Row[] = [['key', key === undefined ? name : JSON.stringify(key)]];
  if (!isGuess) rows.push(['read', version(read)]);
  rows.push(['found', version(found)]);
  if (winner) {
    rows.push([found ? 'written by' : 'deleted by', `${winner.txId} (${place(winner)})`]);
  }
  return rows;
}

function describePolicy(cause: UnmetPolicy): string[] {
  const { subject, policy, missing, endorsements, unlistedEndorsements: more } = cause;
  const signers = endorsements.map(describeEndorser);
  if (more > 0) signers.push(`and ${more} more`);
  if (signers.length === 0) signers.push('nobody');
  const rows = signers.map((text, at): Row => [at === 0 ? 'endorsed by' : '', text]);
  if (policy === undefined) return [sentence(cause.summary), ...table(rows)];
  return [
    `The endorsement policy of ${subject} is not met.`,
    ...table([['policy', policy], ...rows, ['missing', missing ?? 'unknown']]),
  ];
}

function describeEndorser({ mspId, name, status, detail }: Endorser): string {
  const who = `${name || 'an identity'} of ${mspId || 'no organisation'}`;
  if (status === 'UNCHECKED') return who;
  return `${who} ${STATUSES[status]}${detail && `: ${detail}`}`;
}

function describeOthers({ others, hasMoreOthers }: Explanation): string[] {
  if (others.length === 0) return [];
  const describe = ({ code, cause }: Outcome): string =>
    cause ? `${code}: ${cause.summary}` : `${code}: its writes were applied`;
  return [
    'The same ID is also at:',
    ...table(others.map((other) => [place(other), describe(other)])),
    ...(hasMoreOthers ? ['  and later'] : []),
  ];
}

function advise({ code, cause, others }: Explanation): string[] {
  if (!cause) return [];
  if (others.some((other) => other.code === 'VALID')) {
    return ['One transaction with this ID is valid, so running it again would apply it twice.'];
  }
  const differs =
    cause.kind === 'policy' && cause.endorsements.some((it) => it.status === 'BAD_SIGNATURE');
  const advice = differs ? OTHER_RESULT : (adviceOnDeployment(cause) ?? adviceOn(code));
  return ['None of its writes were applied.', ...(advice ? [advice] : [])];
}

function table(rows: readonly Row[]): string[] {
  const width = Math.max(...rows.map(([label]) => label.length));
  return rows.map(([label, text]) => `  ${label.padEnd(width)}  ${text}`);
}

function place({ blockNumber, txIndex }: Position): string {
  return `block ${blockNumber}, position ${txIndex}`;
}

function version(position: Position | undefined): string {
  return position ? `version ${position.blockNumber}:${position.txIndex}` : 'absent';
}

function sentence(text: string): string {
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
}

export function escapeUnprintable(line: string): string {
  return line.replace(UNPRINTABLE, (it) => `\\u${it.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
