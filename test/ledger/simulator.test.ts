import { expect, test } from 'vitest';

import { SimulationError } from '../../src/ledger/errors.js';
import type { StateReader } from '../../src/ledger/state/reader.js';
import { decodeReadWriteSet } from '../../src/wire/rwset.js';
import { newLedger, query, simulate, submit, take } from '../support/ledger.js';

const VALUE = Buffer.from('value');

async function ledgerWith(...keys: string[]) {
  const { ledger } = await newLedger();
  await submit(ledger, (simulator) => keys.forEach((key) => simulator.putState('cc', key, VALUE)));
  return ledger;
}

test('a simulation neither sees nor delays a later commit', async () => {
  const ledger = await ledgerWith('a');
  const simulator = ledger.newSimulator({ txId: 'tx' });
  await submit(ledger, (other) => {
    other.deleteState('cc', 'a');
    other.putState('cc', 'b', VALUE);
  });
  expect(await simulator.getStates('cc', ['a', 'b'])).toEqual([VALUE, undefined]);
  expect(await take(simulator.getStateRange('cc', '', ''))).toEqual([{ key: 'a', value: VALUE }]);
  expect(await take(simulator.getHistory('cc', 'a'))).toMatchObject([{ txId: '1.0' }]);
  await simulator.close();
});

test('bookmarks lead through every key in the order of its UTF-8 bytes', async () => {
  const keys = ['\0x', 'a', 'é', '\uff5e', '\u{1f600}'];
  const ledger = await ledgerWith(...keys.toReversed());
  const pages: string[][] = [];
  let bookmark = '';
  do {
    bookmark = await query(ledger, async (simulator) => {
      const page = simulator.getStateRange('cc', '', '', { pageSize: 2, bookmark });
      pages.push((await take(page)).map(({ key }) => key));
      return page.bookmarkAndClose();
    });
  } while (bookmark !== '');
  expect(pages).toEqual([keys.slice(0, 2), keys.slice(2, 4), keys.slice(4)]);
});

test('looking up collections reads through the simulator, once a namespace', async () => {
  const ledger = await ledgerWith();
  const asked: string[] = [];
  const collectionNames = async (namespace: string, state: StateReader) => {
    asked.push(namespace);
    await state.getState('_lifecycle', namespace);
    return namespace === 'cc' ? new Set(['kept']) : undefined;
  };
  const simulator = ledger.newSimulator({ txId: 'tx', collectionNames });
  await simulator.getPrivateDataMultiple('cc', 'kept', ['a', 'b']);
  await expect(simulator.getPrivateData('cc', 'other', 'a')).rejects.toThrow(
    'collection [other] not defined in the collection config for chaincode [cc]',
  );
  await expect(simulator.getPrivateData('bare', 'kept', 'a')).rejects.toThrow(
    'collection config not defined for chaincode [bare]',
  );
  const [lifecycle, cc] = decodeReadWriteSet((await simulator.finish()).publicResults);
  await simulator.close();
  expect(asked).toEqual(['cc', 'bare']);
  expect(lifecycle.rwset.reads.map(({ key }) => key)).toEqual(['bare', 'cc']);
  expect(cc.collections[0].hashed.hashedReads).toHaveLength(2);
});

test('the results tell which collections were read and the policies of written keys', async () => {
  const ledger = await ledgerWith('a');
  const metadata = new Map([['VALIDATION_PARAMETER', Buffer.from('policy')]]);
  await submit(ledger, (simulator) => simulator.putStateMetadata('cc', 'a', metadata));
  const results = await simulate(ledger, async (simulator) => {
    await simulator.getPrivateData('cc', 'kept', 'p');
    await simulator.getPrivateDataHash('cc', 'brief', 'p');
    simulator.deleteState('cc', 'a');
    await simulator.deletePrivateData('cc', 'kept', 'p');
  });
  expect(results.namespaces).toEqual(new Map([['cc', ['brief', 'kept']]]));
  expect(results.privateReads).toEqual(new Map([['cc', new Set(['kept'])]]));
  expect(results.writtenKeys).toEqual([
    { namespace: 'cc', collection: '', key: 'a', metadata },
    { namespace: 'cc', collection: 'kept', key: 'p', metadata: new Map() },
  ]);
});

test('a read-only simulator records nothing and refuses writes', async () => {
  const simulator = (await ledgerWith('a')).newSimulator({ txId: 'tx', readOnly: true });
  expect(await simulator.getState('cc', 'a')).toEqual(VALUE);
  expect(await take(simulator.getStateRange('cc', '', ''))).toHaveLength(1);
  expect(() => simulator.putState('cc', 'a', VALUE)).toThrow(SimulationError);
  expect((await simulator.finish()).publicResults).toHaveLength(0);
  await simulator.close();
});

test('closing ends queries in flight and refuses later calls', async () => {
  const simulator = (await ledgerWith('a', 'b')).newSimulator({ txId: 'tx' });
  const range = simulator.getStateRange('cc', '', '');
  const [first] = await Promise.all([range.next(), simulator.close(), simulator.close()]);
  expect(first?.key).toBe('a');
  expect(await range.next()).toBeUndefined();
  await expect(simulator.getState('cc', 'a')).rejects.toThrow('the simulation is over');
});
