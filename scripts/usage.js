/** What `read` makes of the command line. If it throws, prints why and the usage, and exits. */
export function optionsOrUsage(read, usage) {
  try {
    return read();
  } catch (error) {
    console.error(`Error: ${error.message}\n${usage}`);
    process.exit(2);
  }
}
