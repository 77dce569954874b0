import { blocklistName } from '@tidemark/pipeline';
import type { JoinPlan, OperatorPlan } from '@tidemark/sql';
import { isJoin } from '@tidemark/sql';

const JOIN_FORMS = { 'interval-join': 'interval', 'asof-join': 'ASOF', 'unbounded-join': 'unbounded' };
const WINDOW_FORMS = { tumble: 'tumbling', hop: 'sliding', session: 'session' };

/** Its two sides meet only within one window, or at one instant. */
export function isWindowJoin({ type, minGapMicros, maxGapMicros }: JoinPlan): boolean {
  return type === 'interval-join' && minGapMicros === 0 && maxGapMicros === 0;
}

/** What an operator is, in a few words. */
export function labelOperator(operator: OperatorPlan): string {
  if (isJoin(operator)) return `${operator.kind} ${isWindowJoin(operator) ? 'window' : JOIN_FORMS[operator.type]} join`;
  if (operator.type === 'over') return 'OVER';
  if (operator.type === 'union') return 'UNION ALL';
  if (operator.type !== 'aggregate') return operator.type;
  const { window, grouping } = operator.select;
  if (grouping.topRows) return 'top rows';
  return window ? `${WINDOW_FORMS[window.type]} windows` : 'aggregate';
}

/** A stream goes by its own name, and any other operator by its id. */
export function nameOperator(operator: OperatorPlan): string {
  return operator.type === 'stream' ? operator.stream.name : operator.id;
}

/** A blocklist's query has no input in the plan, since the blocklist hands it its decisions. */
export function listShownInputs(operators: readonly OperatorPlan[], { id, inputs }: OperatorPlan): OperatorPlan[] {
  return [
    ...inputs,
    ...operators.filter((other) => other.type === 'blocklist' && blocklistName(other.stream.name) === id),
  ];
}
