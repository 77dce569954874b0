// The heap here is small and the frames outside it are large, which V8's defaults do not expect.

import { setFlagsFromString } from 'node:v8';

/** A changed flag voids the compiled code that Node ships for its own modules, so start-up comes first. */
const AFTER_MS = 1000;

const FLAGS = {
  // Frames count against a limit that follows the heap's size, so the whole heap would be collected for every 20 MB of
  // them. At 300, up to 50 MB more of them wait to be freed, and at 150 there are three times the collections.
  '--heap-growing-percent': 200,
  // Frames hardly fill the young heap, so at the default of 80% they are freed only once 32 MB are waiting.
  '--minor-gc-task-trigger': 20,
};

/** Leaves alone a flag that Node was started with. */
export function tuneCollector(): void {
  const given = process.execArgv.map((flag) => flag.replaceAll('_', '-').split('=')[0]);
  setTimeout(() => {
    for (const [flag, value] of Object.entries(FLAGS))
      if (!given.includes(flag)) setFlagsFromString(`${flag}=${value}`);
  }, AFTER_MS).unref();
}
