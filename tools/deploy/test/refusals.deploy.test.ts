import { expect, test } from 'vitest';
import { render } from '../src/helm.ts';

const on = { enabled: true };
const s3 = { type: 's3', s3: { url: 's3://bucket' } };
const keda = { enabled: true, prometheusUrl: 'http://prometheus', query: 'up' };
const host = { enabled: true, host: 'example.com' };
const withPipeline = (text, values = {}) => ({ pipelines: { p: text }, ...values });
const scratch = {
  extraVolumes: [{ name: 'scratch', emptyDir: {} }],
  extraVolumeMounts: [{ name: 'scratch', mountPath: '/scratch' }],
};

test.each([
  ["'workers' not allowed", { workers: {} }],
  ["'replica' not allowed", { worker: { replica: 2 } }],
  ["'/worker/replicas'", { worker: { replicas: 'two' } }],
  ['../outside', { files: { '../outside': '' } }],
  ['app.kubernetes.io/name', { podLabels: { 'app.kubernetes.io/name': 'x' } }],
  ['Set redis.enabled=false', { redis: { external: { existingSecret: 'r' } } }],
  ['there is no other Redis', { redis: { enabled: false } }],
  ['Set postgres.enabled=false', { postgres: { external: { existingSecret: 'p' } } }],
  ['pipelines.clicks uses ${DATABASE_URL}', { postgres: { enabled: false } }],
  ['different rules for their node', { worker: { nodeSelector: { pool: 'a' } } }],
  ['there is no bucket', { storage: { type: 's3' } }],
  ['Set storage.type=s3', { storage: { s3: s3.s3 } }],
  ['existingClaim is set', { storage: { ...s3, volume: { existingClaim: 'c' } } }],
  ['keeps all on one node', { sink: { affinity: { podAntiAffinity: { a: 1 } } } }],
  ['gateway has replicas and autoscaling', { gateway: { replicas: 2, autoscaling: on } }],
  ['sealer has replicas and autoscaling', { sealer: { replicas: 2, autoscaling: on } }],
  ['worker has autoscaling and keda', { worker: { autoscaling: on, keda } }],
  ['minReplicas is above maxReplicas', { worker: { autoscaling: { ...on, minReplicas: 13 } } }],
  ['Set worker.keda.prometheusUrl', { worker: { keda: on } }],
  ["needs the ServiceMonitor's labels", { worker: { keda: { ...keda, query: '' } } }],
  ['ingress.admin has no host', { ingress: { admin: on } }],
  ['have one host', { ingress: { admin: host, gateway: host } }],
  ['shut ingress.gateway out', { ingress: { gateway: host }, networkPolicy: on }],
  ['shut Prometheus out', { monitoring: { serviceMonitor: on }, networkPolicy: on }],
  ['both give clicks.yaml', { files: { 'clicks.yaml': '' } }],
  ["over a ConfigMap's 1 MiB", { files: { big: 'x'.repeat(2 ** 20) } }],
  ['pipelines.p is not the text of a pipeline file', withPipeline('orders.yaml')],
  ['the archive is not on storage', withPipeline('archive: true')],
  ['the archive is not on storage', withPipeline('archive: /var/lib/tidemark/a', { storage: s3 })],
  ['the archive is not on storage', withPipeline('archive: /scratch/a', scratch)],
  ['the parquet sink of "q" is not on', withPipeline('queries: { q: { sinks: [{ type: parquet, path: out }] } }')],
  ['the source is not on storage', withPipeline('source: { type: files, path: landing }')],
  ['cannot be on S3', withPipeline('source: { type: files, path: "${TIDEMARK_STORAGE}/in" }', { storage: s3 })],
])('rendering fails with: %s', (message, values) => {
  expect(() => render(values)).toThrow(message);
});
