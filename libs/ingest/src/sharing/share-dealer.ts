import type { Batch, Input, InputHandle } from '@tidemark/sources';
import { FencedError, type Lease } from '@tidemark/store';
import type { SourceAppender } from '../source-appender.ts';
import type { Mailbox, Offer, Outcome, Peers, TurnGrant } from './protocol.ts';

/** Less than this is read in the time that it takes to hand it to another gateway. */
const MIN_SHARE_BYTES = 256 << 10;
/** Small inputs are put together until they reach this, if the batch has that much for every gateway. */
const FULL_SHARE_BYTES = 8 << 20;
/** One to append, and one to decode meanwhile. */
const SHARES_PER_GATEWAY = 2;
/** Decoding runs dry after each share. So a gateway that finds itself alone takes ever larger ones, up to this. */
const MAX_LONE_SHARE_BYTES = 256 << 20;

/** A share may be half appended, and more of it on its way. Only a new lease makes the stored position safe to go on from. */
export class ShareLostError extends FencedError {
  constructor() {
    super('a gateway stopped while it appended its share of the source; going on from the stored position.');
  }
}

type SharedInput = Input & { handle: InputHandle };

interface Share {
  inputs: SharedInput[];
  firstInput: number;
  /** The address of the gateway that it was offered to. */
  gateway?: string;
}

function sumSizes(inputs: readonly SharedInput[]): number {
  return inputs.reduce((size, { handle }) => size + handle.sizeBytes, 0);
}

/** The inputs of a batch that are in no share yet. */
class Remainder {
  private next = 0;

  constructor(
    private readonly inputs: readonly SharedInput[],
    private readonly firstInput: number,
  ) {}

  get isEmpty(): boolean {
    return this.next === this.inputs.length;
  }

  /** Takes inputs until they reach this size. */
  cut(sizeBytes: number): Share {
    const start = this.next;
    for (let size = 0; size < sizeBytes && !this.isEmpty; ) size += this.inputs[this.next++].handle.sizeBytes;
    return { inputs: this.inputs.slice(start, this.next), firstInput: this.firstInput + start };
  }
}

/** The leader's side of sharing one stream. Its own process takes shares as any other gateway does. */
export class ShareDealer {
  private readonly address: string;
  private mailbox?: Mailbox;
  /** How many more bytes each gateway has been offered than the one with the fewest. */
  private loads = new Map<string, number>();
  private loneShareBytes = FULL_SHARE_BYTES;

  constructor(
    private readonly stream: string,
    private readonly lease: Lease,
    private readonly appender: SourceAppender,
    private readonly peers: Peers,
  ) {
    this.address = `leader/${lease.epoch}/${stream}`;
  }

  /** Has the batch appended, in order. For each share, it yields the inputs that are left for the caller to append, if any. */
  async *deal(batch: Batch, arrivalMicros: number, signal: AbortSignal): AsyncGenerator<readonly Input[]> {
    const inputs = batch.inputs.filter((input): input is SharedInput => input.handle !== undefined);
    const batchBytes = sumSizes(inputs);
    if (inputs.length < batch.inputs.length || batchBytes < MIN_SHARE_BYTES) return yield batch.inputs;
    const remainder = new Remainder(inputs, this.appender.cursor.input);
    const offered: Share[] = [];
    while (!signal.aborted && (offered.length > 0 || !remainder.isEmpty)) {
      const gateways = await this.peers.list();
      const shareBytes = Math.max(MIN_SHARE_BYTES, Math.min(FULL_SHARE_BYTES, batchBytes / gateways.length / 2));
      while (gateways.length > 1 && !remainder.isEmpty && offered.length < gateways.length * SHARES_PER_GATEWAY)
        offered.push(await this.offer(remainder.cut(shareBytes), gateways, arrivalMicros));
      const share = offered.shift() ?? this.cutLoneShare(remainder);
      const gateway = gateways.find((address) => address === share.gateway);
      const outcome = gateway === undefined ? undefined : await this.grantTurn(share, gateway, signal);
      if (signal.aborted) return;
      if (outcome?.type === 'failed') throw new ShareLostError();
      if (outcome?.type === 'done') {
        this.appender.cursor = outcome.cursor;
        batch.adopt?.(new Map(outcome.positions));
      }
      yield outcome?.type === 'done' ? [] : share.inputs;
    }
  }

  close(): void {
    this.mailbox?.close();
  }

  private cutLoneShare(remainder: Remainder): Share {
    this.loneShareBytes = Math.min(MAX_LONE_SHARE_BYTES, this.loneShareBytes * 2);
    return remainder.cut(this.loneShareBytes);
  }

  private async offer(share: Share, gateways: readonly string[], arrivalMicros: number): Promise<Share> {
    const { stream, lease } = this;
    const gateway = this.assign(gateways, sumSizes(share.inputs));
    const inputs = share.inputs.map(({ handle }) => handle.describe());
    const offer: Offer = { type: 'offer', stream, lease, firstInput: share.firstInput, inputs, arrivalMicros };
    await this.peers.send(gateway, JSON.stringify(offer));
    return { ...share, gateway };
  }

  /** Picks the gateway that has had the least. One that has just come counts as level with that one. */
  private assign(gateways: readonly string[], sizeBytes: number): string {
    const loads = gateways.map((gateway) => this.loads.get(gateway) ?? 0);
    const chosen = loads.indexOf(Math.min(...loads));
    loads[chosen] += sizeBytes;
    const least = Math.min(...loads);
    this.loads = new Map(gateways.map((gateway, index) => [gateway, loads[index] - least]));
    return gateways[chosen];
  }

  private async grantTurn({ firstInput }: Share, gateway: string, signal: AbortSignal): Promise<Outcome> {
    const { stream, lease, appender, peers, address } = this;
    this.mailbox ??= peers.openMailbox(address);
    const grant: TurnGrant = { type: 'turn', stream, lease, firstInput, cursor: appender.cursor, replyTo: address };
    await peers.send(gateway, JSON.stringify(grant));
    for (let isPresent = true; isPresent && !signal.aborted; ) {
      await this.mailbox.wait(signal);
      // In this order, so that a gateway which answers and then leaves is not taken for lost.
      isPresent = (await peers.list()).includes(gateway);
      const texts = await this.mailbox.receive();
      // This fails if the lease has ended, and else brings the high-water marks that the gateway has raised.
      await appender.raise(new Map());
      const answers = texts.map((text): Outcome & { firstInput: number } => JSON.parse(text));
      const outcome = answers.find((answer) => answer.firstInput === firstInput);
      if (outcome) return outcome;
    }
    return { type: 'failed' };
  }
}
