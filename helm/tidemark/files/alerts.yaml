# Prometheus rules. docs/operations.md has a section for each alert.
#
# Targets need the labels `namespace`, `release` and `component`. Every selector has the matcher for any release, which
# the chart narrows to its own. Each admin replica reports the whole pipeline, so replicas are merged with max, never sum.
groups:
  - name: tidemark-services
    rules:
      - alert: TidemarkNoMetrics
        # While no process is ready the next alert speaks instead.
        expr: |
          (
            max by (namespace, release) (up{release!="", component=~"gateway|worker|sealer|sink|admin"})
            unless max by (namespace, release) (tidemark_paused{release!=""})
            unless max by (namespace, release) (tidemark_ready{release!=""}) == 0
          )
          or absent(up{release!="", component=~"gateway|worker|sealer|sink|admin"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No admin service reports on the pipelines, so most other alerts cannot fire.
          description: Check the admin pods of {{ $labels.release }}, and that Prometheus can scrape them.

      - alert: TidemarkStateUnavailable
        expr: max by (namespace, release) (tidemark_ready{release!=""}) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Redis is out of reach, or has lost a pipeline's state.
          description: No process of {{ $labels.release }} is ready. The log of any of them says which it is.

      - alert: TidemarkNoGateway
        expr: |
          max by (namespace, release) (tidemark_ready{release!=""}) == 1
          unless max by (namespace, release) (tidemark_ready{release!="", component="gateway"}) == 1
          unless min by (namespace, release) (tidemark_paused{release!=""}) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No gateway is ready, so no events come in.
          description: Other services of {{ $labels.release }} are ready. Check the gateway pods.

      - alert: TidemarkSourceUnread
        # An average, because a reader that keeps failing holds the lease for a moment at each attempt.
        expr: |
          avg_over_time(max by (namespace, release, pipeline) (tidemark_source_owner{release!=""})[3m:15s]) < 0.5
          and max by (namespace, release, pipeline) (tidemark_paused{release!=""}) == 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: No gateway reads a pipeline's source.
          description: The gateways' logs say why the source of {{ $labels.pipeline }} cannot be read.

      - alert: TidemarkSourceDown
        # An average, because a server that drops every connection is reached for a moment at each attempt.
        expr: |
          avg_over_time(max by (namespace, release, pipeline) (tidemark_source_down{release!=""})[3m:15s]) > 0.5
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: A pipeline's source cannot be reached.
          description: The gateway that reads the source of {{ $labels.pipeline }} cannot reach its server. Its log says why.

      - alert: TidemarkPartitionsUnowned
        expr: |
          max by (namespace, release, pipeline) (tidemark_unowned_partitions{release!=""}) > 0
          and max by (namespace, release, pipeline) (tidemark_paused{release!=""}) == 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: Partitions have no worker, so no window can close.
          description: No worker holds {{ $value }} of the partitions of {{ $labels.pipeline }}. Check the worker pods.

      - alert: TidemarkNoSealer
        expr: |
          max by (namespace, release, pipeline) (tidemark_has_sealer{release!=""}) == 0
          and max by (namespace, release, pipeline) (tidemark_paused{release!=""}) == 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: No sealer leads, so there are no aggregate results and no checkpoints.
          description: Nothing seals the windows of {{ $labels.pipeline }}. Check the sealer pods.

      - alert: TidemarkSealingFailing
        expr: |
          max by (namespace, release, pipeline) (increase(tidemark_sealing_failures_total{release!=""}[2m])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A query keeps failing, so it gives no results.
          description: The log of a sealer or worker names the query of {{ $labels.pipeline }}, and says why.

  - name: tidemark-progress
    rules:
      - alert: TidemarkWatermarkStalled
        # The watermark's age would fire on every idle pipeline and every backfill. It goes operator by operator, since a
        # quiet stream holds back only what reads it.
        expr: |
          max by (namespace, release, pipeline) (
            max by (namespace, release, pipeline, operator) (rate(tidemark_operator_rows_total{release!=""}[5m])) > 0
            and max by (namespace, release, pipeline, operator) (tidemark_operator_waiting{release!=""}) > 0
            unless max by (namespace, release, pipeline, operator) (changes(tidemark_operator_due_watermark_seconds{release!=""}[5m])) > 0
          )
          and max by (namespace, release, pipeline) (tidemark_paused{release!=""}) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Events keep coming, but the watermark stands still.
          description: "`tidemark status {{ $labels.pipeline }} --watermarks` names the stream and split that hold it."

      - alert: TidemarkWindowOverdue
        # Against an earlier watermark, since with short windows one is always just about to be sealed. It is the
        # window's own, since a join before it holds it behind the pipeline's.
        expr: |
          max by (namespace, release, pipeline, query) (tidemark_oldest_window_end_seconds{release!=""})
            <= max by (namespace, release, pipeline, query) (tidemark_window_due_watermark_seconds{release!=""} offset 5m)
          and on (namespace, release, pipeline) max by (namespace, release, pipeline) (tidemark_paused{release!=""}) == 0
          unless max by (namespace, release, pipeline, query) (tidemark_trigger_seconds{release!=""}) > 300
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A window is still open long after the watermark passed it.
          description: "`tidemark status {{ $labels.pipeline }} --watermarks` says what {{ $labels.query }} waits for."

      - alert: TidemarkBacklogGrowing
        # A source stops at 32 MB or half the limit, so a backlog that stays there must count as well.
        expr: |
          sum by (namespace, release, pipeline) (
            max by (namespace, release, pipeline, partition) (avg_over_time(tidemark_backlog_bytes{release!=""}[5m]))
          )
            > clamp_max(max by (namespace, release, pipeline) (tidemark_backlog_limit_bytes{release!=""}) / 4, 16 * 2 ^ 20)
          and max by (namespace, release, pipeline) (tidemark_paused{release!=""}) == 0
          unless sum by (namespace, release, pipeline) (
            max by (namespace, release, pipeline, partition) (avg_over_time(tidemark_backlog_bytes{release!=""}[5m]))
          )
            < 0.9 * sum by (namespace, release, pipeline) (
            max by (namespace, release, pipeline, partition) (avg_over_time(tidemark_backlog_bytes{release!=""}[5m] offset 5m))
          )
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The workers do not keep up.
          description: The backlog of {{ $labels.pipeline }} is {{ $value | humanize1024 }}B, and is not shrinking.

  - name: tidemark-outputs
    rules:
      - alert: TidemarkSinkFailing
        expr: max by (namespace, release, pipeline, sink) (tidemark_sink_failing{release!=""}) == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A sink cannot be written, and its results pile up in Redis.
          description: "`tidemark status {{ $labels.pipeline }}` shows the error of {{ $labels.sink }}."

      - alert: TidemarkSinkLacksResults
        expr: max by (namespace, release, pipeline, sink) (tidemark_sink_lacks_results{release!=""}) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A sink lacks results that can no longer be written.
          description: "`tidemark status {{ $labels.pipeline }}` says what happened to {{ $labels.sink }}."

      - alert: TidemarkSinkBehind
        # With no sink service there is no roll age, and so no allowance for one.
        expr: |
          time() - max by (namespace, release, pipeline, sink) (tidemark_sink_waiting_since_seconds{release!=""}) > 300
          unless time() - max by (namespace, release, pipeline, sink) (tidemark_sink_waiting_since_seconds{release!=""})
            <= 300 + max by (namespace, release, pipeline, sink) (tidemark_sink_roll_seconds{release!=""})
          unless max by (namespace, release, pipeline, sink) (tidemark_sink_failing{release!=""}) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Results wait for a sink that reports no error.
          description: Results for {{ $labels.sink }} have waited {{ $value | humanizeDuration }}. Check the sink pods.

      - alert: TidemarkCheckpointsFailing
        # Only the leader knows of the last checkpoint. A leader that knows of none reports 0.
        expr: |
          max by (namespace, release, pipeline) (increase(tidemark_checkpoint_failures_total{release!=""}[5m])) > 0
          or (
            time() - max by (namespace, release, pipeline) (tidemark_checkpoint_seconds{release!=""})
              > 2 * max by (namespace, release, pipeline) (tidemark_checkpoint_interval_seconds{release!=""} > 0)
            and max by (namespace, release, pipeline) (tidemark_sealer_leader{release!=""}) == 1
          )
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Checkpoints fail or are stale, so a loss of Redis would cost more.
          description: The leading sealer's log says why {{ $labels.pipeline }} has no recent checkpoint.

  - name: tidemark-input
    rules:
      - alert: TidemarkDeadLetters
        # Over 5% of the records read, and at least ten in five minutes.
        expr: |
          ((
            label_replace(max by (namespace, release, pipeline) (increase(tidemark_rejected_total{release!=""}[5m])), "kind", "rejected", "", "")
            or label_replace(max by (namespace, release, pipeline, query) (increase(tidemark_late_total{release!=""}[5m])), "kind", "late", "", "")
            or label_replace(max by (namespace, release, pipeline, query) (increase(tidemark_failed_total{release!=""}[5m])), "kind", "failed", "", "")
          ) >= 10)
            / on (namespace, release, pipeline) group_left ()
          max by (namespace, release, pipeline) (
            increase(tidemark_events_total{release!=""}[5m]) + increase(tidemark_rejected_total{release!=""}[5m])
          )
            > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Many events are rejected, late or failing, and missing from the results.
          description: "{{ $value | humanizePercentage }} of the records of {{ $labels.pipeline }} become {{ $labels.kind }} dead letters."

      - alert: TidemarkRequestsRefused
        # A paused pipeline answers 429 by design. Requests are not counted by pipeline, so any pause excuses them.
        expr: |
          sum by (namespace, release, status) (
            rate(tidemark_http_request_seconds_count{release!="", route="/v1/pipelines/:name/events", status!="202"}[5m])
          )
            / on (namespace, release) group_left ()
          sum by (namespace, release) (rate(tidemark_http_request_seconds_count{release!="", route="/v1/pipelines/:name/events"}[5m]))
            > 0.05
          unless label_replace(max by (namespace, release) (tidemark_paused{release!=""}) == 1, "status", "429", "", "")
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The gateways refuse events.
          description: "{{ $value | humanizePercentage }} of the requests that send events are answered with {{ $labels.status }}."
