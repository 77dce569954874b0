import { type Member, type Service, sampleOf } from '@tidemark/cluster';
import type { Sample } from '@tidemark/common';
import { Loop } from '@tidemark/concurrency';
import { backoffMs, type Deliveries, type GuardedDelivery, type SinkReport, sinkReportsOf } from '@tidemark/delivery';
import { DeliveryQueue } from './delivery-queue.ts';

const SWEEP_MS = 250;
/** BullMQ cannot run while Redis is out of memory, which is when delivery matters most. So a sink that has waited this long is served without it. */
const OVERDUE_MS = 6000;

/**
 * Results stay in the outbox, in order. A job says only that a sink is due: BullMQ gives it to one sink service at a
 * time, and retries it with backoff. Exactly-once rests on the sink's own mark, so a job that runs twice is harmless.
 */
export class SinkService implements Service {
  private readonly queue: DeliveryQueue;
  private readonly loop: Loop;
  private readonly stopListening: () => void;
  private readonly dueSinceMs = new Map<GuardedDelivery, number>();
  private readonly serving = new Set<GuardedDelivery>();
  /** Sinks whose report is known to match their own mark. A restore takes the reports back, and not the sinks. */
  private readonly checked = new Set<GuardedDelivery>();
  private incarnation?: string;

  constructor(
    private readonly member: Member,
    private readonly deliveries: Deliveries,
  ) {
    const byId = new Map(deliveries.all.map((guarded) => [guarded.delivery.route.id, guarded]));
    // During an upgrade, a job may be for a sink that this process does not have.
    this.queue = new DeliveryQueue(member, byId.size, backoffMs, async (id) => this.serve(byId.get(id)));
    this.loop = new Loop(
      () =>
        this.sweep()
          .catch(member.onFailure)
          .then(() => undefined),
      SWEEP_MS,
      member.onFailure,
    );
    this.stopListening = member.connection.listen(member.store.channel('published'), () => this.loop.alarm.ring());
  }

  async stop(): Promise<void> {
    this.stopListening();
    await this.loop.stop();
    await this.queue.close();
  }

  samples(): Sample[] {
    return this.deliveries.all.flatMap(({ delivery, totals, isBreakerOpen }) => {
      const labels = { sink: delivery.route.id };
      return [
        sampleOf(
          this.member,
          'sink_writes_total',
          'Writes that this process has made to a sink.',
          totals.writes,
          labels,
        ),
        sampleOf(this.member, 'sink_failures_total', 'Attempts on a sink that failed.', totals.failures, labels),
        sampleOf(this.member, 'sink_breaker_open', "Whether a sink's breaker is open.", Number(isBreakerOpen), labels),
        sampleOf(
          this.member,
          'sink_roll_seconds',
          'How long results may wait to be written together.',
          delivery.sink.roll.ageMs / 1000,
          labels,
        ),
      ];
    });
  }

  private async serve(guarded: GuardedDelivery | undefined): Promise<void> {
    if (!guarded) return;
    this.serving.add(guarded);
    try {
      await guarded.attempt('when-due', (await sinkReportsOf(this.member.store)).get(guarded.delivery.route.id));
    } finally {
      this.serving.delete(guarded);
      this.dueSinceMs.delete(guarded);
    }
  }

  private async sweep(): Promise<void> {
    const reports = await sinkReportsOf(this.member.store);
    if (this.incarnation !== this.member.store.incarnation) this.checked.clear();
    this.incarnation = this.member.store.incarnation;
    await Promise.all(
      this.deliveries.all.map((guarded) => this.schedule(guarded, reports.get(guarded.delivery.route.id))),
    );
  }

  private async schedule(guarded: GuardedDelivery, report: SinkReport | undefined): Promise<void> {
    // A sink that has never reported is opened at once, so that its table is there and its faults show.
    const isChecked = this.checked.has(guarded);
    this.checked.add(guarded);
    if (isChecked && report && !report.error && !(await guarded.delivery.isDue(report.sequence, 'when-due'))) {
      this.dueSinceMs.delete(guarded);
      return;
    }
    this.queue.add(guarded.delivery.route.id);
    const dueSinceMs = this.dueSinceMs.get(guarded) ?? Date.now();
    this.dueSinceMs.set(guarded, dueSinceMs);
    const isOverdue =
      Date.now() - Math.max(dueSinceMs, report?.atMs ?? 0) > (this.queue.isRefusing ? SWEEP_MS : OVERDUE_MS);
    // The delivery itself reports a failure.
    if (isOverdue && !this.serving.has(guarded)) this.serve(guarded).catch(() => {});
  }
}
