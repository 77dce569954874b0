// The operators of one partition, wired as the plan has them. Rows are pushed from each to the next at once. Watermarks
// follow when an entry has been applied, operator by operator, so none overtakes a row.

import type { Exchange, OperatorPlan } from '@tidemark/sql';
import { placeExchanges } from '@tidemark/sql';
import type { BlocklistEntry } from './log-entry.ts';
import { createOperator } from './operators/create.ts';
import { ExchangeSender, receiveRows } from './operators/exchange.ts';
import type { Batch, Operator, OperatorChanges, OperatorContext } from './operators/operator.ts';
import type { Result } from './results.ts';
import type { Lookups } from './rows/lookup-join.ts';
import type { ChangelogRecord } from './state/changelog.ts';
import type { OperatorProgress, PartitionProgress } from './state-change.ts';
import { readStreamWatermark } from './state-change.ts';
import { measureHold, measureLag } from './time/graph-time.ts';

/** What the operators' work goes into. */
export interface DataflowHost
  extends Pick<
    OperatorContext,
    'plan' | 'connection' | 'partition' | 'spill' | 'threads' | 'output' | 'count' | 'fail'
  > {
  readonly progress: PartitionProgress;
  readonly lookups: Lookups;
}

interface Node {
  operator: Operator;
  context: OperatorContext;
  progress: OperatorProgress;
  /** Each gives the watermark of one input. */
  inputs: (() => number | null)[];
  consumers: { node: Node; port: number }[];
  /** How far the watermark that it works by trails its inputs', and how far its output's trails that. */
  holdMicros: number;
  lagMicros: number;
}

function readOutputWatermark({ progress: { watermarkMicros }, lagMicros }: Node): number | null {
  return watermarkMicros === null || !Number.isFinite(lagMicros) ? null : watermarkMicros - lagMicros;
}

export class Dataflow {
  /** Each comes after its inputs. */
  private readonly nodes = new Map<string, Node>();
  private readonly exchanges: Exchange[];

  /** `stored` is emptied, so that the operators alone decide what stays in memory. */
  constructor(
    private readonly host: DataflowHost,
    private readonly stored: Map<string, readonly ChangelogRecord[]>,
  ) {
    this.exchanges = placeExchanges(host.plan, host.partition.count);
    for (const plan of host.plan.operators) {
      const inputs = plan.inputs.map((_, port) => this.connect(plan, port));
      const node = this.add(plan.id, (context) => createOperator(plan, context));
      Object.assign(node, { holdMicros: measureHold(plan), lagMicros: measureLag(plan) });
      if (plan.type === 'stream') node.inputs.push(() => readStreamWatermark(host.progress, plan.stream.name));
      for (const [port, { producer, readWatermark }] of inputs.entries()) {
        producer?.consumers.push({ node, port });
        node.inputs.push(readWatermark);
      }
    }
  }

  async restore(): Promise<void> {
    for (const { operator } of this.nodes.values()) await operator.restore?.();
    this.stored.clear();
  }

  async push(id: string, batch: Batch, port = 0): Promise<void> {
    const node = this.nodes.get(id);
    if (node) await this.deliver(node, batch, port);
  }

  async control(id: string, entry: BlocklistEntry): Promise<void> {
    await this.nodes.get(id)?.operator.control?.(entry);
  }

  /** A result for an exchange that the plan no longer has is dropped, with the query that it was for. */
  async receive(result: Result): Promise<void> {
    const { progress } = this.host;
    const exchange = this.exchanges.find(({ id }) => id === result.relay?.exchange);
    const node = exchange && this.nodes.get(exchange.consumer.id);
    if (!exchange || !node || !result.relay) return;
    const { sender, watermarkMicros } = result.relay;
    const batch = receiveRows(exchange, result, node.context);
    if (batch) await this.deliver(node, batch, exchange.port);
    if (watermarkMicros === undefined) return;
    progress.exchanges ??= {};
    progress.exchanges[exchange.id] ??= {};
    const given = progress.exchanges[exchange.id];
    given[sender] = Math.max(watermarkMicros, given[sender] ?? watermarkMicros);
  }

  /** One watermark may release any number of rows, so they go through the whole graph a step at a time. */
  async advance(): Promise<void> {
    for (let isBehind = true; isBehind; ) {
      isBehind = false;
      for (const { inputs, holdMicros, progress, operator } of this.nodes.values()) {
        const givenMicros = Math.min(...inputs.map((read) => read() ?? Number.NEGATIVE_INFINITY)) - holdMicros;
        const reachedMicros = progress.watermarkMicros ?? Number.NEGATIVE_INFINITY;
        if (!Number.isFinite(givenMicros) || givenMicros <= reachedMicros) continue;
        const stepMicros = operator.findStep?.(givenMicros) ?? givenMicros;
        // A step can lie behind only after an operator has accepted a loss in Redis.
        const watermarkMicros = stepMicros > reachedMicros ? stepMicros : givenMicros;
        await operator.advance?.(watermarkMicros);
        progress.watermarkMicros = watermarkMicros;
        isBehind ||= watermarkMicros < givenMicros;
      }
    }
  }

  async takeChanges(): Promise<Required<OperatorChanges>> {
    for (const { operator } of this.nodes.values()) await operator.prepareCommit?.();
    const changes = [...this.nodes.values()].map(({ operator, progress }) => {
      const own = operator.takeChanges?.();
      progress.stateBytes = operator.stateBytes;
      return own;
    });
    return {
      panes: changes.flatMap((own) => own?.panes ?? []),
      changelogs: changes.flatMap((own) => own?.changelogs ?? []),
    };
  }

  private deliver(node: Node, batch: Batch, port: number): Promise<void> {
    node.progress.rows += batch.rows.length;
    return node.operator.push(batch, port);
  }

  /** The node that feeds a port directly, if one does, and how to read the port's watermark. */
  private connect(plan: OperatorPlan, port: number): { producer?: Node; readWatermark: () => number | null } {
    const { progress, partition } = this.host;
    const producer = this.nodes.get(plan.inputs[port].id) as Node;
    const exchange = this.exchanges.find((one) => one.consumer === plan && one.port === port);
    if (!exchange) return { producer, readWatermark: () => readOutputWatermark(producer) };
    const isSealed = exchange.producer.type === 'aggregate';
    if (!isSealed) {
      const sender = this.add(exchange.id, (context) => new ExchangeSender(exchange, context));
      sender.inputs.push(() => readOutputWatermark(producer));
      producer.consumers.push({ node: sender, port: 0 });
    }
    const readWatermark = (): number | null => {
      const given = Object.values(progress.exchanges?.[exchange.id] ?? {});
      return given.length < (isSealed ? 1 : partition.count) ? null : Math.min(...given);
    };
    return { readWatermark };
  }

  private add(id: string, create: (context: OperatorContext) => Operator): Node {
    const { host } = this;
    const all = host.progress.operators ?? {};
    const progress = Object.hasOwn(all, id) ? all[id] : { watermarkMicros: null, rows: 0 };
    host.progress.operators = { ...all, [id]: progress };
    const consumers: Node['consumers'] = [];
    const { plan, connection, partition } = host;
    const context: OperatorContext = {
      plan,
      connection,
      partition,
      changelogs: this.stored,
      spill: host.spill,
      threads: host.threads,
      get watermarkMicros() {
        return progress.watermarkMicros;
      },
      get lookups() {
        return host.lookups;
      },
      get offset() {
        return host.progress.offset;
      },
      emit: async (batch) => {
        for (const { node, port } of consumers) await this.deliver(node, batch, port);
      },
      emitTo: (other, batch) => this.push(other, batch),
      output: (...args) => host.output(...args),
      count: (...args) => host.count(...args),
      fail: (...args) => host.fail(...args),
    };
    const node: Node = {
      operator: create(context),
      context,
      progress,
      inputs: [],
      consumers,
      holdMicros: 0,
      lagMicros: 0,
    };
    this.nodes.set(id, node);
    return node;
  }
}
