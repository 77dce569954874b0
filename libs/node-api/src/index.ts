// What `import 'tidemark'` gives. api.d.ts declares it.

import { TidemarkError, UsageError } from '@tidemark/common';
import type * as api from './api.d.ts';
import { OpenPipeline } from './open-pipeline.ts';
import { loadPushedPlan } from './plan.ts';

export { TidemarkError, UsageError };

export const openPipeline: typeof api.openPipeline = async (typed) => {
  // Row types are the caller's claim, and mean nothing at run time.
  const options = typed as api.PipelineOptions;
  return OpenPipeline.start(await loadPushedPlan(options), options);
};
