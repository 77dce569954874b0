import type { Batch, Operator, OperatorContext } from './operator.ts';

export class Union implements Operator {
  constructor(private readonly context: OperatorContext) {}

  push(batch: Batch, port: number): Promise<void> {
    return this.context.emit({ ...batch, branch: `${batch.branch ?? ''}/${port}` });
  }
}
