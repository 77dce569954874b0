import { labelOperator, listShownInputs, nameOperator } from '@tidemark/inspection';
import type { Exchange, OperatorPlan } from '@tidemark/sql';
import { findConsumers } from '@tidemark/sql';

/** A tree for each operator that nothing reads, with its inputs below it. What several read is drawn in full only once. */
export function graphLines(operators: readonly OperatorPlan[], exchanges: readonly Exchange[]): string[] {
  const drawn = new Set<OperatorPlan>();
  const draw = (operator: OperatorPlan, branch: string, indent: string): string[] => {
    const line = `${branch}${nameOperator(operator)}: ${labelOperator(operator)}`;
    const inputs = listShownInputs(operators, operator);
    if (drawn.has(operator) && inputs.length > 0) return [`${line}, as above`];
    drawn.add(operator);
    const below = inputs.flatMap((input, port) => {
      const isLast = port === inputs.length - 1;
      const isExchanged = exchanges.some((one) => one.consumer === operator && one.port === port);
      const fork = `${indent}${isLast ? '└─' : '├─'} ${isExchanged ? '[exchange] ' : ''}`;
      return draw(input, fork, indent + (isLast ? '   ' : '│  '));
    });
    return [line, ...below];
  };
  return operators
    .filter((operator) => findConsumers(operators, operator).length === 0)
    .flatMap((root) => draw(root, '  ', '  '));
}
