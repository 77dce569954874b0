import type { Sample } from '@tidemark/common';
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';

const PREFIX = 'tidemark_';

/** A process's metrics: Node's own, its requests, and what its services report when asked. */
export class Metrics {
  readonly contentType = Registry.PROMETHEUS_CONTENT_TYPE;
  private readonly registry = new Registry();
  private readonly requests = new Histogram({
    name: `${PREFIX}http_request_seconds`,
    help: 'HTTP requests, and how long they took.',
    labelNames: ['route', 'status'],
    buckets: [0.005, 0.025, 0.1, 0.5, 2.5, 10],
    registers: [this.registry],
  });

  constructor() {
    collectDefaultMetrics({ register: this.registry });
  }

  noteRequest(route: string, status: number, seconds: number): void {
    this.requests.observe({ route, status }, seconds);
  }

  async text(samples: readonly Sample[]): Promise<string> {
    const reported = new Registry();
    for (const name of new Set(samples.map((sample) => sample.name))) {
      const family = samples.filter((sample) => sample.name === name);
      const options = {
        name: PREFIX + name,
        help: family[0].help,
        labelNames: [...new Set(family.flatMap(({ labels }) => Object.keys(labels)))],
        registers: [reported],
      };
      const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
      for (const { labels, value } of family) metric.inc(labels, value);
    }
    return `${await this.registry.metrics()}\n${await reported.metrics()}`;
  }
}
