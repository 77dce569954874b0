# The defaults are a trial system for one node. examples/production.yaml uses outside Redis, Postgres, Kafka and S3.

nameOverride: ""
fullnameOverride: ""

# No registry has this image: build it from docker/Dockerfile, and load it into the nodes or push it to your own registry.
image:
  # The host "localhost" keeps a node that lacks the image from asking a public registry for a stranger's.
  repository: localhost/tidemark
  # Default: the chart's appVersion.
  tag: ""
  # Takes the place of the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The text of each pipeline file, by name: --set-file pipelines.orders=orders.yaml becomes /etc/tidemark/orders.yaml.
# With none, files/clicks.yaml is loaded. Begin each output path with ${TIDEMARK_STORAGE}.
pipelines: {}
# Text files that pipelines refer to, such as lookup tables and the SQL of tasks, by path under /etc/tidemark.
# They share a ConfigMap, and its limit of 1 MiB, with the pipelines. Mount anything larger with extraVolumes.
files: {}
# Lets an upgrade go back to a pipeline that a later one has replaced. Unset it afterwards, since it also lets an old pod
# undo the next change. `helm rollback` does not need it.
rollBack: false
# Keeps apart pipelines of one name that share a Redis, a bucket or a task table.
stateNamespace: default
logLevel: info
# Use "::" where pods have only IPv6.
listenAddress: 0.0.0.0

credentials:
  # A Secret with the keys ingest-token and admin-token, and redis-password and postgres-password for the chart's own
  # servers. Without it they are generated once, and kept. Tools that only render, such as Argo CD, need it.
  existingSecret: ""

# Where checkpoints, Parquet and the archive go. Every service sees it as ${TIDEMARK_STORAGE}.
storage:
  # volume or s3
  type: volume
  volume:
    # ReadWriteOnce keeps all five services on one node. ReadWriteMany lets them spread.
    accessMode: ReadWriteOnce
    size: 10Gi
    storageClass: ""
    # A claim of your own, whose mode accessMode must give.
    existingClaim: ""
  s3:
    # s3://bucket/prefix
    url: ""
    region: ""
    # For providers other than Amazon.
    endpoint: ""
    # A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Leave it out to use the service account's role.
    existingSecret: ""

redis:
  # One server, with an append-only file and no eviction. It has no replica.
  enabled: true
  image: docker.io/library/redis:7.2-bookworm
  # Rewriting the append-only file can double the memory in use, so keep this to half of the limit.
  maxMemory: 512mb
  size: 4Gi
  storageClass: ""
  resources:
    requests: { cpu: 125m, memory: 96Mi }
    limits: { memory: 1Gi }
  # With enabled: false.
  external:
    existingSecret: ""
    urlKey: url
    # If the password is not in the URL.
    passwordKey: ""
    # Answer 202, and free state, only once this many Redis replicas hold what counts on it.
    waitReplicas: 0

# Pipelines reach it as ${DATABASE_URL}.
postgres:
  enabled: true
  image: docker.io/library/postgres:17-bookworm
  size: 4Gi
  storageClass: ""
  resources:
    requests: { cpu: 25m, memory: 160Mi }
    limits: { memory: 512Mi }
  # With enabled: false. Leave it empty if no pipeline uses Postgres.
  external:
    existingSecret: ""
    urlKey: url

kafka:
  # A Secret whose keys brokers, username and password become ${KAFKA_BROKERS}, ${KAFKA_USERNAME} and ${KAFKA_PASSWORD}.
  # Only brokers is required. All its keys, such as ca.crt, are also files in /etc/tidemark-kafka.
  existingSecret: ""

# Each service also takes replicas, nodeSelector, tolerations, affinity and topologySpreadConstraints. Without replicas it
# starts with one pod, and upgrades leave the count to `kubectl scale`.
# docs/kubernetes.md has the measurements behind the requests.
gateway:
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1Gi }
  # A HorizontalPodAutoscaler, which needs the metrics server.
  autoscaling: { enabled: false, minReplicas: 2, maxReplicas: 6, cpuPerPod: 600m }

worker:
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 2Gi }
  # Workers beyond a pipeline's partitions, 12 by default, are idle.
  autoscaling: { enabled: false, minReplicas: 2, maxReplicas: 12, cpuPerPod: 600m }
  # Scales on the backlog, in place of autoscaling. It needs KEDA, and a Prometheus that scrapes the admin service.
  keda:
    enabled: false
    minReplicas: 1
    maxReplicas: 12
    backlogBytesPerWorker: 8388608
    prometheusUrl: ""
    # Default: the sum of this release's tidemark_backlog_bytes, by the labels that the ServiceMonitor gives it.
    query: ""
    # The name of a TriggerAuthentication for Prometheus, and its authModes, such as bearer.
    authenticationRef: ""
    authModes: ""

# Sealers share the queries that aggregate. Those beyond the number of such queries, over all pipelines, stand by.
sealer:
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 2Gi }
  autoscaling: { enabled: false, minReplicas: 2, maxReplicas: 4, cpuPerPod: 600m }

sink:
  resources:
    requests: { cpu: 75m, memory: 224Mi }
    limits: { memory: 1Gi }

admin:
  # Batch tasks run in this container, so keep a pipeline's tasks.memory below the limit.
  resources:
    requests: { cpu: 25m, memory: 224Mi }
    limits: { memory: 2Gi }

# These apply to all five services.
extraEnv: []
extraEnvFrom: []
extraVolumes: []
extraVolumeMounts: []
podAnnotations: {}
podLabels: {}
priorityClassName: ""
terminationGracePeriodSeconds: 60
# For /tmp, where DuckDB spills and files are put together for S3.
tmpSizeLimit: 4Gi
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }
# Also for Redis and Postgres.
containerSecurityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }

serviceAccount:
  create: true
  name: ""
  annotations: {}

podDisruptionBudget:
  enabled: true
  # With a ReadWriteOnce volume there is no limit, since the pods can only leave a node together.
  maxUnavailable: 1

# Only /v1 of the gateway is routed, and all of the admin service, whose /metrics needs no token.
ingress:
  gateway: { enabled: false, className: "", host: "", tlsSecret: "", annotations: {} }
  admin: { enabled: false, className: "", host: "", tlsSecret: "", annotations: {} }

# Admits the release's own pods, and the NetworkPolicy peers listed here. Outgoing traffic is not limited.
networkPolicy:
  enabled: false
  gatewayFrom: []
  adminFrom: []
  # May reach all five services, since metrics share each one's port.
  metricsFrom: []
  postgresFrom: []

monitoring:
  # The first two need the Prometheus Operator.
  serviceMonitor:
    enabled: false
    interval: 30s
    labels: {}
  prometheusRule:
    enabled: false
    labels: {}
    # Where your copy of docs/operations.md is served.
    runbookUrl: ""
    # The names of alerts to leave out.
    disabled: []
  # A ConfigMap for Grafana's sidecar.
  grafanaDashboard:
    enabled: false
    labels: { grafana_dashboard: "1" }
    # Default: the release's.
    namespace: ""
