/** Go's spellings of true and false, as in a flag's value. Undefined for any other text. */
export function parseSwitch(text: string): boolean | undefined {
  if (/^(?:1|t|true)$/i.test(text)) return true;
  return /^(?:0|f|false)$/i.test(text) ? false : undefined;
}
