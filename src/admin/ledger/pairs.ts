/** What two sequences hold at one place in their order. */
export interface Pair<Item> {
  readonly left: Item | undefined;
  readonly right: Item | undefined;
  /** The left one, if there is one. */
  readonly either: Item;
}

/** Walks two sorted sequences side by side. */
export async function* pairUp<Item>(
  lefts: AsyncGenerator<Item, void>,
  rights: AsyncGenerator<Item, void>,
  compare: (left: Item, right: Item) => number,
): AsyncGenerator<Pair<Item>, void> {
  const next = async (items: AsyncGenerator<Item, void>): Promise<Item | undefined> =>
    (await items.next()).value ?? undefined;
  try {
    let [left, right] = [await next(lefts), await next(rights)];
    for (let either; (either = left ?? right);) {
      const order = left && right ? compare(left, right) : 0;
      if (order < 0) yield { left, right: undefined, either };
      else if (order > 0 && right) yield { left: undefined, right, either: right };
      else yield { left, right, either };
      if (order <= 0) left = await next(lefts);
      if (order >= 0) right = await next(rights);
    }
  } finally {
    await Promise.all([lefts.return(), rights.return()]);
  }
}
