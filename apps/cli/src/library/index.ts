export { openPipeline, TidemarkError, UsageError } from '@tidemark/node-api';
