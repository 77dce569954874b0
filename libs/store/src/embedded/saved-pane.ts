import { type GroupedQuery, GroupTable, type PartialGroups } from '@tidemark/engine';
import { measurePartials, Pane } from '../pane.ts';

/** A checkpoint's record costs about this much beside its content. */
const RECORD_BYTES = 256;
/** Partials that wait are given up once they take both this much memory and this share of all that stands for the pane. */
const [MAX_UNSAVED_BYTES, MAX_UNSAVED_SHARE] = [12 << 20, 1 / 3];

/**
 * A pane that keeps the partials which it has absorbed since the last checkpoint, so the next need write only those. It
 * gives them up once the checkpoints would hold the pane about twice over, or once they are a large part of it.
 */
export class SavedPane extends Pane {
  private unsaved?: PartialGroups[];
  private unsavedBytes = 0;
  private wholeBytes = 0;
  /** Of the partials since the pane was last saved whole. */
  private addedBytes = 0;
  /** Of those too, and of the whole. */
  private savedGroups = 0;

  /** Whether the next checkpoint can add to what the last one has. */
  get isContinued(): boolean {
    return this.unsaved !== undefined;
  }

  override absorb(query: GroupedQuery, partial: PartialGroups): void {
    super.absorb(query, partial);
    if (!this.unsaved) return;
    this.unsaved.push(partial);
    const sizeBytes = measurePartials([partial]) + RECORD_BYTES;
    this.addedBytes += sizeBytes;
    this.unsavedBytes += sizeBytes;
    this.savedGroups += partial.frames[0].rowCount;
    const repeatsGroups = this.savedGroups >= 2 * this.table(query).groupCount;
    const isHeavy =
      this.unsavedBytes > Math.max(MAX_UNSAVED_BYTES, (this.wholeBytes + this.addedBytes) * MAX_UNSAVED_SHARE);
    if (isHeavy || (repeatsGroups && this.addedBytes > this.wholeBytes)) this.unsaved = undefined;
  }

  /** What a checkpoint must write: all of the pane, or with `isContinued` what it has gained. Read it before the pane changes. */
  *takeUnsaved(isContinued: boolean): Generator<PartialGroups> {
    const gained = isContinued && this.unsaved;
    this.unsaved = [];
    this.unsavedBytes = 0;
    if (gained) return yield* gained;
    this.wholeBytes = this.addedBytes = this.savedGroups = 0;
    for (const partial of this.readWhole()) {
      this.wholeBytes += measurePartials([partial]);
      this.savedGroups += partial.frames[0].rowCount;
      yield partial;
    }
  }

  private *readWhole(): Generator<PartialGroups> {
    const { content } = this;
    if (content instanceof GroupTable) for (const groups of content.listSlices()) yield content.partial(groups);
    else yield* content;
  }
}
