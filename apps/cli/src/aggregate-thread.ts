import { serveAggregating } from '@tidemark/execution/serve-aggregating';

serveAggregating();
