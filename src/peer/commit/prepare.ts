import type { ChannelConfig } from '../../channel/config.js';
import { updateSignatures, validateConfigEnvelope } from '../../channel/update.js';
import type { SignatureVerifier } from '../../crypto/verifier.js';
import { type WholeBlock, wholeBlock } from '../../wire/block.js';
import { type Block, HeaderType } from '../../wire/pb/common.js';
import { ConfigEnvelope } from '../../wire/pb/config.js';
import type { SignedData } from '../../wire/signing.js';
import { authenticate, type Authenticated } from './authenticate.js';
import { openTransaction } from './open.js';
import { Invalid } from './verdict.js';

/** A block whose place in the chain and whose signatures have been verified. */
export interface ReceivedBlock extends Block {
  /** Encoded `PvtDataPayload`s that a neighbour sent along. Nothing vouches for them. */
  readonly attachedPrivateData?: readonly Buffer[];
}

export interface PreparedTransaction {
  readonly txId: string;
  readonly type: HeaderType | undefined;
  readonly content: Authenticated;
}

/** A block after the stages that need no state. */
export interface PreparedBlock {
  readonly block: WholeBlock;
  readonly attachedPrivateData: readonly Buffer[];
  readonly transactions: readonly PreparedTransaction[];
  /** The configuration in force once the block has committed. */
  readonly nextConfig: ChannelConfig;
}

export interface Preparation {
  /** A block that may change the configuration must be awaited before the next is prepared. */
  readonly mayChangeConfig: boolean;
  /** Rejects if the block holds a configuration that is wrong, or that this peer cannot follow. */
  readonly result: Promise<PreparedBlock>;
}

export function prepareBlock(
  received: ReceivedBlock,
  config: ChannelConfig,
  verifier: SignatureVerifier,
): Preparation {
  const block = wholeBlock(received);
  const opened = block.data.data.map(openTransaction);
  const signed = opened.map((transaction) => transaction.signed);
  const mayChangeConfig = opened.some((it) => it.channelHeader?.type === HeaderType.CONFIG);
  let authenticated = authenticate(signed, config, verifier);
  if (mayChangeConfig && config.msps.hasAnonymous) {
    authenticated = authenticated.then(async (contents) => {
      await config.msps.proveAhead(contents.flatMap(approvalsIn), verifier, 'ledger');
      return contents;
    });
  }
  const result = authenticated.then((contents) => ({
    block,
    attachedPrivateData: received.attachedPrivateData ?? [],
    transactions: contents.map((content, index) => {
      const header = opened[index]?.channelHeader;
      return { txId: header?.txId ?? '', type: header?.type, content };
    }),
    nextConfig: contents.reduce(applyConfig, config),
  }));
  return { mayChangeConfig, result };
}

function approvalsIn(content: Authenticated): SignedData[] {
  if (content instanceof Invalid || content.kind !== 'config') return [];
  const { lastUpdate } = ConfigEnvelope.decode(content.configEnvelope);
  return lastUpdate ? updateSignatures(lastUpdate) : [];
}

/** The orderers have checked the update, but a peer takes nobody's word for who governs it. */
function applyConfig(config: ChannelConfig, content: Authenticated): ChannelConfig {
  if (content instanceof Invalid || content.kind !== 'config') return config;
  const next = validateConfigEnvelope(config, ConfigEnvelope.decode(content.configEnvelope));
  next.requirePeerSupport();
  return next;
}
