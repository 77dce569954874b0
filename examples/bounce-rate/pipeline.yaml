# yaml-language-server: $schema=../../pipeline.schema.json
name: bounce_rate
source: { type: files, path: landing, format: jsonl }
schema:
  user_id: { type: string, required: true }
  page_id: string
  event_time: timestamp
time: { column: event_time, watermark: 1m }
queries:
  visits:
    sql: |
      SELECT user_id,
             window_start AS began,
             arg_min(page_id, event_time) AS landing_page,
             count(*) AS views
      FROM session(events, INTERVAL 30 MINUTE)
      GROUP BY ALL
    sinks: [{ type: parquet, path: output/visits }]

  # A visit counts in the hour in which its session ends, 30 minutes after its last view.
  bounce_rate:
    sql: |
      SELECT window_start,
             count(*) AS visits,
             count_if(views = 1) AS bounces,
             bounces / count(*) AS bounce_rate
      FROM tumble(visits, INTERVAL 1 HOUR)
      GROUP BY ALL
