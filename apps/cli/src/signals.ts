const STOP_SIGNALS = ['SIGINT', 'SIGTERM'] as const;
/** A terminal and a wrapper such as npm may both pass on one key press. */
const ECHO_MS = 500;

/** Aborts at the first SIGINT or SIGTERM. A second one ends the process at once, which loses nothing that is replayable. */
export function stopSignal(onStop: () => void = () => {}): AbortSignal {
  const controller = new AbortController();
  let firstAtMs = 0;
  for (const name of STOP_SIGNALS) {
    process.on(name, () => {
      if (controller.signal.aborted) {
        if (performance.now() - firstAtMs > ECHO_MS) process.exit(1);
        return;
      }
      firstAtMs = performance.now();
      onStop();
      controller.abort();
    });
  }
  // A worker that `run` started ends with it, however that ends.
  process.on('disconnect', () => controller.abort());
  process.channel?.unref();
  if (process.send && !process.connected) controller.abort();
  return controller.signal;
}
