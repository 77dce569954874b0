import { setTimeout as sleep } from 'node:timers/promises';
import { checkVersion, LaterVersionError, RunError } from '@tidemark/common';
import { StateLostError } from '../../errors.ts';
import { type Acknowledged, mergeAcknowledged } from '../acknowledgements.ts';
import { LAYOUT_VERSION, lostState, type Slots } from '../slots.ts';
import { Audit, type Checkpoint } from './audit.ts';
import { DEFAULT_LOCK_MS, Recovery, RecoveryUnderWayError, surveyAll } from './recovery.ts';
import { restoreSlots } from './restore.ts';
import { holdsState, isFrozen, isRunning, numberIn, type SlotState } from './slot-state.ts';
import { type Findings, Judge, lossText, type RepairPolicy } from './verdict.ts';

const DEFAULT_WAIT_MS = 10_000;
const POLL_MS = 50;
/** Every loop of a process meets the same loss many times a second. */
const VERDICT_TTL_MS = 500;

export interface RecoveryOptions extends RepairPolicy {
  /** How long a recovery whose process has died keeps others out. */
  lockMs?: number;
  /** How long to wait for another process's recovery. */
  waitMs?: number;
  warn?: (message: string) => void;
}

/** One process's part in recovery. Whichever process first meets a slot that may have lost writes recovers them all. */
export class Supervisor {
  private readonly judge: Judge;
  private attempt?: Promise<void>;
  private verdict?: { error: StateLostError; untilMs: number };
  /** The id under which the state was last compared with the checkpoints. */
  private examinedId?: string;
  private restoredAt?: number;

  constructor(
    private readonly slots: Slots,
    private readonly acknowledged: Map<string, number>,
    private readonly options: RecoveryOptions,
  ) {
    this.judge = new Judge(slots.all.name, options);
  }

  /** Resolves once this process works under the id of a state that is whole. */
  recover(): Promise<void> {
    if (this.verdict && performance.now() < this.verdict.untilMs) return Promise.reject(this.verdict.error);
    this.attempt ??= this.withRetries(() => this.recoverIf(() => false)).finally(() => {
      this.attempt = undefined;
    });
    return this.attempt;
  }

  upgrade(): Promise<void> {
    return this.withRetries(() => this.recoverIf(({ meta }) => numberIn(meta, 'version') < LAYOUT_VERSION));
  }

  async acceptLoss(): Promise<string[]> {
    await this.learnAcknowledgements();
    return this.withRecovery(async (recovery) => {
      const audit = new Audit(await recovery.freeze(), this.acknowledged);
      if (!audit.isEverySlotThere) {
        throw new RunError(
          `too little is left to go on with: ${lossText(audit.losses())}.`,
          'Run `tidemark restore --replace` to go back to a checkpoint.',
        );
      }
      const { losses, checkpointedAtMs } = await this.judge.examine(audit);
      await recovery.thaw(audit.states, { isLossAccepted: losses.length > 0, checkpointedAtMs });
      return losses;
    });
  }

  private async withRetries(attempt: () => Promise<void>): Promise<void> {
    const { waitMs = DEFAULT_WAIT_MS } = this.options;
    for (const deadlineMs = performance.now() + waitMs; ; await sleep(POLL_MS)) {
      try {
        return await attempt();
      } catch (error) {
        if (error instanceof StateLostError)
          this.verdict = { error, untilMs: performance.now() + Math.min(waitMs, VERDICT_TTL_MS) };
        if (!(error instanceof RecoveryUnderWayError) || performance.now() >= deadlineMs) throw error;
      }
    }
  }

  private async recoverIf(isWanted: (all: SlotState) => boolean): Promise<void> {
    const { states, acknowledged } = await this.survey();
    const [all] = states;
    const { name } = all.slot;
    if (all.isTaken) throw new RecoveryUnderWayError(this.slots);
    // That may as well be the wrong Redis, so it is the operator's to fill.
    if (!states.some(holdsState)) throw lostState(name, 'the state that was there is gone');
    if (holdsState(all))
      checkVersion(`the state of "${name.pipeline}" in Redis`, numberIn(all.meta, 'version'), LAYOUT_VERSION);
    if (isRunning(states) && !isWanted(all) && (await this.isWhole(states, acknowledged))) return this.follow(all);
    if (isFrozen(states)) await this.checkRepairable(new Audit(states, this.acknowledged));
    await this.withRecovery((recovery) => this.repair(recovery, all.meta.get('id') ?? ''));
    return this.recoverIf(() => false);
  }

  /** The acknowledgements are from before the survey, since it may have missed the write of any later one. */
  private async survey(): Promise<{ states: SlotState[]; acknowledged: Acknowledged }> {
    const look = async (): ReturnType<Supervisor['survey']> => ({
      acknowledged: new Map(this.acknowledged),
      states: await surveyAll(this.slots),
    });
    const found = await look();
    const isUnchanged = isRunning(found.states) && found.states[0].meta.get('id') === this.examinedId;
    return !isUnchanged && (await this.learnAcknowledgements()) ? look() : found;
  }

  /** Storage that is away must not stop a pipeline that is whole. Returns whether there was anything new. */
  private async learnAcknowledgements(): Promise<boolean> {
    const stored = await this.options.storage
      ?.acknowledged()
      .catch((error) => (error instanceof LaterVersionError ? Promise.reject(error) : undefined));
    return mergeAcknowledged(this.acknowledged, stored ?? []);
  }

  private async isWhole(states: readonly SlotState[], acknowledged: Acknowledged): Promise<boolean> {
    let audit = new Audit(states, acknowledged);
    // While work goes on, one slot may be read before a write, and another after it has counted on that write.
    if (audit.losses().length > 0) audit = new Audit(await surveyAll(this.slots), acknowledged, states);
    if (audit.losses().length > 0) return false;
    const id = states[0].meta.get('id');
    if (id === this.examinedId) return true;
    const { losses } = await this.judge.examine(audit);
    if (losses.length === 0) this.examinedId = id;
    return losses.length === 0;
  }

  /** Spares a pipeline that has stopped for good a new recovery at every look. */
  private async checkRepairable(audit: Audit): Promise<void> {
    const findings = await this.judge.examine(audit);
    if (findings.losses.length > 0) await this.chooseCheckpoint(audit, findings);
  }

  private async repair(recovery: Recovery, id: string): Promise<void> {
    const audit = new Audit(await recovery.freeze(id), this.acknowledged);
    const findings = await this.judge.examine(audit);
    const { losses } = findings;
    // A checkpoint that was being stored meanwhile may hold writes that are lost and that nothing counts on.
    const checkpointedAtMs = Math.max(findings.checkpointedAtMs, Date.now());
    if (losses.length === 0) return void (await recovery.thaw(audit.states, { checkpointedAtMs }));
    const checkpoint = await this.chooseCheckpoint(audit, findings);
    const because = `Redis had lost data: ${lossText(losses)}. Checkpoint ${checkpoint.name} was restored, and the source is read again from there.`;
    const repair = this.options.hasReplayableStream ? 'source' : 'logs';
    this.restoredAt ??= 0;
    await this.options.storage?.withCheckpointFile(checkpoint.name, (path) =>
      restoreSlots(recovery, path, async () => audit.states, { because, checkpointedAtMs, repair }),
    );
  }

  /** A loss is confirmed before it stops the pipeline: work that went on during or since the audit looks like one. */
  private async chooseCheckpoint(audit: Audit, findings: Findings): Promise<Checkpoint> {
    try {
      return await this.judge.chooseCheckpoint(audit, findings);
    } catch (error) {
      if (!(error instanceof StateLostError)) throw error;
      const states = await surveyAll(this.slots);
      const isStale =
        isRunning(states) || (await this.judge.examine(new Audit(states, this.acknowledged))).losses.length === 0;
      throw isStale ? new RecoveryUnderWayError(this.slots) : error;
    }
  }

  private follow({ slot, meta }: SlotState): void {
    const restoredAt = numberIn(meta, 'restoredAt');
    const because = meta.get('restoredBecause');
    if (because && restoredAt !== (this.restoredAt ?? restoredAt)) this.options.warn?.(because);
    this.restoredAt = restoredAt;
    slot.incarnation.id = meta.get('id') ?? '';
    this.judge.forget();
  }

  private async withRecovery<T>(use: (recovery: Recovery) => Promise<T>): Promise<T> {
    const recovery = new Recovery(this.slots, this.options.lockMs ?? DEFAULT_LOCK_MS, this.acknowledged);
    try {
      return await use(recovery);
    } finally {
      await recovery.end();
    }
  }
}
