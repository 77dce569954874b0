import type { OperatorPlan, StreamOperatorPlan } from '@tidemark/sql';
import { Aggregate } from './aggregate/aggregate.ts';
import { Archive } from './archive.ts';
import { Blocklist } from './blocklist/blocklist.ts';
import { Dedupe } from './dedupe/dedupe.ts';
import { AsofJoin } from './join/asof-join.ts';
import { IntervalJoin } from './join/interval-join.ts';
import { UnboundedJoin } from './join/unbounded-join.ts';
import type { Operator, OperatorContext } from './operator.ts';
import { QueryOutput } from './output.ts';
import { Over } from './over/over.ts';
import { Select } from './select.ts';
import { StreamSource } from './stream.ts';
import { Union } from './union.ts';

function createForStream({ type, stream }: StreamOperatorPlan, context: OperatorContext): Operator {
  const { dedupe, blocklist } = stream.config;
  if (type === 'dedupe' && dedupe) return new Dedupe(stream, dedupe, context);
  if (type === 'blocklist' && blocklist) return new Blocklist(stream, blocklist, context);
  return type === 'archive' ? new Archive(stream, context) : new StreamSource(stream, context);
}

export function createOperator(plan: OperatorPlan, context: OperatorContext): Operator {
  switch (plan.type) {
    case 'select':
      return new Select(plan, context);
    case 'aggregate':
      return new Aggregate(plan.select, context);
    case 'union':
      return new Union(context);
    case 'output':
      return new QueryOutput(plan.select, context);
    case 'interval-join':
      return new IntervalJoin(plan, context);
    case 'asof-join':
      return new AsofJoin(plan, context);
    case 'unbounded-join':
      return new UnboundedJoin(plan, context);
    case 'over':
      return new Over(plan, context);
    default:
      return createForStream(plan, context);
  }
}
