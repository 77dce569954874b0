# yaml-language-server: $schema=../../pipeline.schema.json
name: attribution
streams:
  views:
    source: { type: files, path: landing/views, format: jsonl }
    schema:
      user_id: { type: string, required: true }
      page_id: { type: string, required: true }
      event_time: timestamp
    time: { column: event_time, watermark: 10s }
  orders:
    source: { type: files, path: landing/orders, format: jsonl }
    schema:
      order_id: { type: long, required: true }
      user_id: { type: string, required: true }
      amount: decimal(10,2)
      event_time: timestamp
    # Orders are rare. Without a timeout, views would pile up in the joins until the next one came.
    time: { column: event_time, watermark: 10s, idle_timeout: 1m }
queries:
  # Each order with every view that led to it. An order without any has one row, with no page.
  touches:
    sql: |
      SELECT o.order_id, o.amount, v.page_id, v.event_time AS viewed_at
      FROM orders o LEFT JOIN views v
        ON v.user_id = o.user_id AND v.event_time BETWEEN o.event_time - INTERVAL 30 MINUTE AND o.event_time
    sinks: [{ type: parquet, path: output/touches }]

  # Each order with the last of those views.
  last_touch:
    step: true
    sql: |
      SELECT o.amount,
             CASE WHEN v.event_time >= o.event_time - INTERVAL 30 MINUTE THEN v.page_id ELSE 'direct' END AS page_id
      FROM orders o ASOF LEFT JOIN views v ON v.user_id = o.user_id AND o.event_time >= v.event_time

  # A joined row has the time of its left side, so these are the hours of the orders.
  top_pages:
    sql: |
      SELECT window_start, page_id, count(*) AS orders, sum(amount) AS revenue
      FROM tumble(last_touch, INTERVAL 1 HOUR)
      GROUP BY ALL
      ORDER BY revenue DESC, page_id LIMIT 5
