import { Project } from '@tidemark/testing';

const WINDOW = 'tumble(events, INTERVAL 10 SECOND)';

export const CLICK_QUERIES = {
  uv: `SELECT window_start, window_end, approx_count_distinct(user_id) AS uv, count(*) AS pv FROM ${WINDOW} GROUP BY ALL`,
  pv: `SELECT window_start, page_id, count(*) AS pv FROM ${WINDOW} GROUP BY ALL`,
  top: `SELECT window_start, page_id, count(*) AS pv FROM ${WINDOW} GROUP BY ALL ORDER BY pv DESC LIMIT 3`,
  rare: "SELECT user_id, event_time FROM events WHERE page_id = '/p/40'",
};

export function clicksPipeline({ roll, queries = CLICK_QUERIES, ...keys } = {}) {
  return {
    name: 'clicks',
    source: { type: 'files', path: 'landing', max_files_per_trigger: 1 },
    schema: {
      user_id: { type: 'string', required: true },
      page_id: { type: 'string', required: true },
      event_time: 'timestamp',
    },
    time: { column: 'event_time', watermark: '5s' },
    archive: { path: 'output/events', roll },
    queries: Object.fromEntries(
      Object.entries(queries).map(([name, sql]) => [
        name,
        { sql, sinks: [{ type: 'parquet', path: `output/${name}`, roll }] },
      ]),
    ),
    ...keys,
  };
}

/** Generated clicks, some of them late, over windows on both sides of midnight. */
export async function clicksProject({ count = 6000, perFile = 500, ...keys } = {}) {
  const project = new Project({ 'pipeline.yaml': clicksPipeline(keys) });
  const shape = `--count ${count} --per-file ${perFile} --rate ${count / 60} --pages 50 --late 5% --late-by 20s --start 2025-08-27T23:59:30Z`;
  await project.tidemark('generate', 'landing', ...shape.split(' '));
  return project;
}
