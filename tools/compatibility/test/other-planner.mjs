// Stands in for a release whose planner orders columns otherwise. Given to Node's `--import`, it has the built command
// reverse the keys and the aggregates of every query. With `?stored` after its URL, it reverses the stored order too.

import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

function reverseQuery(query, reversesStored) {
  const { grouping } = query;
  if (!grouping) return query;
  const { keys, aggregates, stored, finish } = grouping;
  const last = { key: keys.length - 1, aggregate: aggregates.length - 1 };
  const firstKey = finish.columns.length - keys.length - aggregates.length;
  const firstAggregate = firstKey + keys.length;
  return {
    ...query,
    keyColumns: query.keyColumns?.toReversed(),
    origins: query.origins.map((one) => (one.from in last ? { ...one, index: last[one.from] - one.index } : one)),
    grouping: {
      ...grouping,
      keys: keys.toReversed(),
      aggregates: aggregates.toReversed(),
      stored: reversesStored ? { keys: stored.keys.toReversed(), aggregates: stored.aggregates.toReversed() } : stored,
      finish: {
        ...finish,
        ranking: finish.ranking?.map((term) => ({ ...term, aggregate: last.aggregate - term.aggregate })),
        columns: [
          ...finish.columns.slice(0, firstKey),
          ...finish.columns.slice(firstKey, firstAggregate).reverse(),
          ...finish.columns.slice(firstAggregate).reverse(),
        ],
      },
    },
  };
}

const REPLACEMENT = `
  async function planPipeline(...args) {
    const plan = await planAsUsual(...args);
    const reverse = (query) => (${reverseQuery})(query, ${import.meta.url.endsWith('?stored')});
    for (const { type, select } of plan.operators) if (type === 'aggregate') Object.assign(select, reverse(select));
    return plan;
  }
  async function planAsUsual(`;

const { readFileSync } = fs;
fs.readFileSync = (path, ...rest) => {
  const content = readFileSync(path, ...rest);
  return String(path).endsWith('command.js')
    ? content.replace('async function planPipeline(', () => REPLACEMENT)
    : content;
};
syncBuiltinESMExports();
