// Stands in for a release whose planner orders columns otherwise. Given to Node's `--import`, it has the built command
// reverse the keys and the aggregates of every query. With `?stored` after its URL, it reverses the stored order too.

import { register } from 'node:module';
import { isMainThread } from 'node:worker_threads';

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

export async function load(url, context, nextLoad) {
  const loaded = await nextLoad(url, context);
  if (!loaded.source?.includes?.('async function planPipeline(')) return loaded;
  const replacement = `
    const planAsUsual = planPipeline;
    planPipeline = async (...args) => {
      const plan = await planAsUsual(...args);
      const reverse = (query) => (${reverseQuery})(query, ${import.meta.url.endsWith('?stored')});
      for (const { type, select } of plan.operators) if (type === 'aggregate') Object.assign(select, reverse(select));
      return plan;
    };`;
  return { ...loaded, source: `${loaded.source}\n${replacement}` };
}

if (isMainThread) register(import.meta.url);
