/** Starts timing. The function returned gives the cost of each of `count` operations since then. */
export function stopwatch() {
  const [started, cpu] = [performance.now(), process.cpuUsage()];
  return (count) => {
    const ms = performance.now() - started;
    const { user, system } = process.cpuUsage(cpu);
    return {
      'per s': Math.round((count / ms) * 1000),
      'µs each': Number(((ms * 1000) / count).toFixed(1)),
      'CPU µs each': Number(((user + system) / count).toFixed(1)),
    };
  };
}
