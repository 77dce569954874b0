// What Prometheus would hold of a release over half an hour, and which alerts must be firing at the end.

const MINUTES = 30;
/** The minute at which things go wrong. */
const FAULT = 10;
const MB = 2 ** 20;
const OF_PIPELINE = 'pipeline="clicks"';
const OF_QUERY = `${OF_PIPELINE}, query="uv"`;
const OF_SINK = `${OF_PIPELINE}, sink="pg"`;
const OF_OPERATOR = `${OF_PIPELINE}, operator="uv"`;
const requests = (status) => `http_request_seconds_count{route="/v1/pipelines/:name/events", status="${status}"}`;

const clock = (minute) => minute * 60;
const rising = (perMinute) => (minute) => minute * perMinute;
const at = (value, minute, replica) => (typeof value === 'function' ? value(minute, replica) : value);
const onLeader = (value) => (minute, replica) => (replica === 0 ? at(value, minute, replica) : 0);

/** For each service, its series. A value is a number or a function of the minute and the replica. */
const HEALTHY = {
  admin: {
    [`paused{${OF_PIPELINE}}`]: 0,
    [`events_total{${OF_PIPELINE}}`]: rising(1000),
    [`rejected_total{${OF_PIPELINE}}`]: rising(30),
    [`late_total{${OF_QUERY}}`]: rising(30),
    [`failed_total{${OF_QUERY}}`]: 0,
    [`operator_rows_total{${OF_OPERATOR}}`]: rising(1000),
    [`operator_waiting{${OF_OPERATOR}}`]: 1,
    [`operator_due_watermark_seconds{${OF_OPERATOR}}`]: clock,
    [`window_due_watermark_seconds{${OF_QUERY}}`]: clock,
    [`oldest_window_end_seconds{${OF_QUERY}}`]: (minute) => clock(minute) - 1,
    [`backlog_bytes{${OF_PIPELINE}, partition="0"}`]: 5 * MB,
    [`backlog_bytes{${OF_PIPELINE}, partition="1"}`]: 5 * MB,
    [`unowned_partitions{${OF_PIPELINE}}`]: 0,
    [`has_sealer{${OF_PIPELINE}}`]: 1,
    [`sink_failing{${OF_SINK}}`]: 0,
    [`sink_lacks_results{${OF_SINK}}`]: 0,
    [`sink_waiting_since_seconds{${OF_SINK}}`]: clock,
  },
  gateway: {
    [`source_owner{${OF_PIPELINE}}`]: onLeader(1),
    [`source_down{${OF_PIPELINE}}`]: onLeader(0),
    [requests(202)]: rising(100),
    [requests(429)]: rising(1),
    [requests(503)]: 0,
  },
  worker: { [`backlog_limit_bytes{${OF_PIPELINE}}`]: 256 * MB },
  sealer: {
    [`sealer_leader{${OF_PIPELINE}}`]: onLeader(1),
    [`checkpoint_seconds{${OF_PIPELINE}}`]: onLeader(clock),
    [`checkpoint_interval_seconds{${OF_PIPELINE}}`]: 60,
    [`checkpoint_failures_total{${OF_PIPELINE}}`]: 0,
    [`sealing_failures_total{${OF_PIPELINE}}`]: 0,
    [`trigger_seconds{${OF_QUERY}}`]: 0,
  },
  sink: { [`sink_roll_seconds{${OF_SINK}}`]: 0 },
};

const FROZEN = (_minute, replica, healthy) => at(healthy, FAULT, replica);
const GONE = () => undefined;
const risingBy = (perMinute) => (minute, replica, healthy) =>
  at(healthy, FAULT, replica) + (minute - FAULT) * perMinute;
/** For one minute in five. */
const briefly = (value) => (minute, replica, healthy) => (minute % 5 === 0 ? value : at(healthy, minute, replica));

const watermarksAre = (value) => ({ operator_due_watermark_seconds: value, window_due_watermark_seconds: value });

const IDLE = {
  operator_rows_total: FROZEN,
  events_total: FROZEN,
  rejected_total: FROZEN,
  late_total: FROZEN,
  ...watermarksAre(FROZEN),
  oldest_window_end_seconds: clock(FAULT + 1),
  backlog_bytes: 0,
  sink_waiting_since_seconds: GONE,
  http_request_seconds_count: FROZEN,
};
const STALLED = { ...watermarksAre(FROZEN), oldest_window_end_seconds: clock(FAULT + 1) };
const NO_STATUS = Object.fromEntries(Object.keys(HEALTHY.admin).map((series) => [series, GONE]));
const ofPipeline = (alert, labels = OF_PIPELINE) => `alertname="Tidemark${alert}", ${labels}`;
const ofRelease = (alert) => `alertname="Tidemark${alert}"`;

/** A name, what changes at the fault (by series, metric or service), and every alert that then fires. */
export const SCENARIOS = [
  ['healthy, with each pipeline-wide metric exported twice', {}, []],
  ['idle', IDLE, []],
  [
    'paused with a full backlog, and scaled down',
    {
      ...IDLE,
      paused: 1,
      backlog_bytes: 128 * MB,
      oldest_window_end_seconds: 0,
      [requests(429)]: risingBy(100),
      source_owner: 0,
      unowned_partitions: 2,
      has_sealer: 0,
      worker: GONE,
      sealer: GONE,
    },
    [],
  ],
  ['paused with a full backlog', { ...IDLE, paused: 1, backlog_bytes: 128 * MB, gateway: GONE }, []],
  [
    'brief handovers and hiccups',
    {
      unowned_partitions: briefly(1),
      has_sealer: briefly(0),
      source_owner: briefly(0),
      sink_failing: briefly(1),
      ready: briefly(0),
    },
    [],
  ],
  ['one replica of each service is not ready', { ready: (_, replica) => replica }, []],
  ['no admin service', { admin: GONE }, [ofRelease('NoMetrics')]],
  [
    'Redis is away',
    { ...NO_STATUS, ready: 0, source_owner: 0, sealer_leader: 0, checkpoint_seconds: FROZEN },
    [ofRelease('StateUnavailable')],
  ],
  ['no gateway', { ...IDLE, gateway: GONE }, [ofRelease('NoGateway')]],
  [
    'a reader that keeps failing',
    { ...IDLE, source_owner: (minute) => Number(minute % 4 === 0) },
    [ofPipeline('SourceUnread')],
  ],
  ['a source whose server is down', { ...IDLE, source_down: 1 }, [ofPipeline('SourceDown')]],
  ['a source whose server is away now and then', { source_down: (minute) => Number(minute % 5 === 0) }, []],
  ['no source to read', { source_owner: GONE }, []],
  ['no worker', { ...IDLE, worker: GONE, unowned_partitions: 2 }, [ofPipeline('PartitionsUnowned')]],
  ['no sealer', { ...IDLE, sealer: GONE, has_sealer: 0 }, [ofPipeline('NoSealer')]],
  ['a query that keeps failing', { sealing_failures_total: risingBy(30) }, [ofPipeline('SealingFailing')]],
  ['a quiet split holds the watermark', STALLED, [ofPipeline('WatermarkStalled')]],
  ['a watermark that was never set', watermarksAre(GONE), [ofPipeline('WatermarkStalled')]],
  ['a quiet stream beside a busy one', { ...STALLED, operator_rows_total: FROZEN }, []],
  ['no windows', { ...watermarksAre(GONE), operator_waiting: 0, oldest_window_end_seconds: GONE }, []],
  ['a window that is not sealed', { oldest_window_end_seconds: FROZEN }, [ofPipeline('WindowOverdue', OF_QUERY)]],
  ['a window that waits for an hourly trigger', { oldest_window_end_seconds: FROZEN, trigger_seconds: 3600 }, []],
  ['a growing backlog', { backlog_bytes: risingBy(MB) }, [ofPipeline('BacklogGrowing')]],
  ['a source held at its cap', { backlog_bytes: 16 * MB }, [ofPipeline('BacklogGrowing')]],
  ['a small limit that is half used', { backlog_limit_bytes: 20 * MB }, [ofPipeline('BacklogGrowing')]],
  ['a backlog that is worked off', { backlog_bytes: (minute) => (130 - 6 * (minute - FAULT)) * MB }, []],
  ['a sink that went back too far', { sink_lacks_results: 1 }, [ofPipeline('SinkLacksResults', OF_SINK)]],
  ['a failing sink', { sink_failing: 1, sink_waiting_since_seconds: FROZEN }, [ofPipeline('SinkFailing', OF_SINK)]],
  ['no sink service', { sink: GONE, sink_waiting_since_seconds: FROZEN }, [ofPipeline('SinkBehind', OF_SINK)]],
  ['a sink that hangs', { sink_waiting_since_seconds: FROZEN }, [ofPipeline('SinkBehind', OF_SINK)]],
  ['a file that rolls hourly', { sink_waiting_since_seconds: FROZEN, sink_roll_seconds: 3600 }, []],
  [
    'failing checkpoints',
    { checkpoint_failures_total: onLeader((minute) => minute * 6) },
    [ofPipeline('CheckpointsFailing')],
  ],
  ['stale checkpoints', { checkpoint_seconds: FROZEN }, [ofPipeline('CheckpointsFailing')]],
  ['one failed checkpoint', { checkpoint_failures_total: (minute) => Number(minute > MINUTES - 4) }, []],
  ['checkpoints only on demand', { checkpoint_seconds: FROZEN, checkpoint_interval_seconds: 0 }, []],
  [
    'only rejected records',
    { ...IDLE, rejected_total: risingBy(100) },
    [ofPipeline('DeadLetters', `${OF_PIPELINE}, kind="rejected"`)],
  ],
  [
    'late and failing events',
    { late_total: risingBy(100), failed_total: risingBy(100) },
    ['late', 'failed'].map((kind) => ofPipeline('DeadLetters', `${OF_QUERY}, kind="${kind}"`)),
  ],
  ['a trickle of rejected records', { ...IDLE, rejected_total: risingBy(1) }, []],
  [
    'a full backlog refuses requests',
    { [requests(429)]: risingBy(50) },
    [`${ofRelease('RequestsRefused')}, status="429"`],
  ],
  [
    'a pause does not excuse 503',
    { ...IDLE, paused: 1, [requests(503)]: risingBy(50) },
    [`${ofRelease('RequestsRefused')}, status="503"`],
  ],
];

function valuesOf(healthy, change, replica) {
  const values = Array.from({ length: MINUTES + 1 }, (_, minute) => {
    if (change === undefined || minute < FAULT) return at(healthy, minute, replica);
    return typeof change === 'function' ? change(minute, replica, healthy) : change;
  });
  return values.map((value, minute) => value ?? (values[minute - 1] === undefined ? '_' : 'stale')).join(' ');
}

/** Two replicas of each service. */
export function seriesOf(release, changes = {}) {
  return Object.entries(HEALTHY).flatMap(([component, own]) =>
    Object.entries({ 'up{}': 1, 'ready{}': 1, ...own }).flatMap(([series, healthy]) => {
      const [name, labels] = series.split('{');
      const change = changes[component] ?? changes[series] ?? changes[name];
      return [0, 1].map((replica) => ({
        series: `${name === 'up' ? '' : 'tidemark_'}${name}{namespace="data", release="${release}", component="${component}", pod="${component}-${replica}", ${labels}`,
        values: valuesOf(healthy, change, replica),
      }));
    }),
  );
}

/** A check for promtool that exactly these alerts of the release fire at the end, or else that none ever did. */
export function expectationOf(release, alerts) {
  const firing = `ALERTS{alertstate="firing", release="${release}"}`;
  return {
    expr: alerts.length > 0 ? `count without (alertstate, severity) (${firing})` : `count_over_time(${firing}[1h])`,
    eval_time: `${MINUTES}m`,
    exp_samples: alerts.map((labels) => ({ labels: `{namespace="data", release="${release}", ${labels}}`, value: 1 })),
  };
}
