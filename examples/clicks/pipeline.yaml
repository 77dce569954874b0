# yaml-language-server: $schema=../../pipeline.schema.json
#
# Unique visitors, page views and top pages in 10-second windows. From this folder:
#   tidemark generate landing &
#   tidemark run pipeline.yaml
name: clicks
source: { type: files, path: landing, format: jsonl }
schema:
  user_id: { type: string, required: true }
  page_id: string
  event_time: timestamp
time: { column: event_time, watermark: 2s }
partition_by: user_id
archive: output/events
queries:
  uv:
    sql: |
      SELECT window_start, window_end, approx_count_distinct(user_id) AS uv, count(*) AS pv
      FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL
    sinks:
      - { type: console, format: table }
      - { type: parquet, path: output/uv, roll: { age: 10s } } # short, to have files to look at soon
  pv:
    sql: |
      SELECT window_start, page_id, count(*) AS pv
      FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL
    sinks: [{ type: parquet, path: output/pv, roll: { age: 10s } }]
  top_pages:
    sql: |
      SELECT window_start, page_id, count(*) AS pv
      FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL
      ORDER BY pv DESC LIMIT 5
    sinks:
      - { type: console, format: table }
      - { type: parquet, path: output/top_pages, roll: { age: 10s } }
