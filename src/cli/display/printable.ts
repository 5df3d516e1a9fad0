/** What a file or a certificate says must not steer the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (it) => `\\x${it.charCodeAt(0).toString(16).padStart(2, '0')}`);
}
