// What outlasts a reload. A browser may refuse to store anything.

export function recall(name: string): string | undefined {
  try {
    return localStorage.getItem(`ledgerd.${name}`) ?? undefined;
  } catch {
    return undefined;
  }
}

/** Says whether it was kept. */
export function remember(name: string, value: string): boolean {
  try {
    localStorage.setItem(`ledgerd.${name}`, value);
    return true;
  } catch {
    return false;
  }
}
