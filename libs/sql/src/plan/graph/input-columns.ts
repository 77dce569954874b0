import type { InputNames } from '../levels/from-clause.ts';
import type { Expression } from '../syntax/ast.ts';
import { column, columnName, identityOf, withAlias } from '../syntax/ast.ts';

/** The columns that a join or OVER is given: each expression once, under a name of its own. */
export class InputColumns {
  readonly items: Expression[] = [];
  private readonly indexes = new Map<string, number>();

  constructor(private readonly inputNames: InputNames) {}

  /** Returns its index. */
  add(expression: Expression): number {
    const identity = identityOf(expression);
    const name = (): string => columnName(expression) ?? this.inputNames.next('input', 'value');
    const index = this.indexes.get(identity) ?? this.items.push(withAlias(expression, name())) - 1;
    this.indexes.set(identity, index);
    return index;
  }

  /** Adds it, and returns the column that then stands for it. */
  refer(expression: Expression): Expression {
    return column(this.items[this.add(expression)].alias ?? '');
  }
}
