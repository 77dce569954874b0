import type { Hold, OperatorStatus } from '@tidemark/inspection';

/** What holds an operator back, short enough for a cell of a table. */
export function nameHolder(
  { cause, path, stream, split, partition }: Hold,
  operators: readonly OperatorStatus[],
): string {
  const input = operators.find(({ id }) => id === path[0]);
  const via = input && input.type !== 'stream' ? `, via ${input.name}` : '';
  if (cause === 'stream') return `stream ${stream}${split === null ? '' : `, split ${split}`}${via}`;
  return `${cause === 'partition' ? `partition ${partition}` : 'the sealer'}${via}`;
}
