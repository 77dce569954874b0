export type CheckName =
  | 'archive'
  | 'unreadable'
  | 'foreign-file'
  | 'hll-error'
  | 'count-mismatch'
  | 'required-null'
  | 'duplicate-key'
  | 'missing-window';

/** One kind of fault in one table. */
export interface Finding {
  check: CheckName;
  message: string;
  /** A few of the rows or windows concerned. */
  examples: string[];
}

/** The group with the largest error in one window. */
export interface HllError {
  column: string;
  window: string | null;
  estimate: number;
  exact: number;
  /** The signed error as a share of the exact count. */
  error: number;
}

export interface TableReport {
  /** A query, or a stream for its archive. */
  name: string;
  /** Where the rows were read. */
  location: string;
  rowCount: number;
  /** Why it was not compared with the archive. */
  skipped?: string;
  hllErrors: HllError[];
  findings: Finding[];
}

export interface VerifyOptions {
  /** The share by which an estimate may differ from the exact count. */
  maxError: number;
  /** Require each windowed query to have a window that ended this recently. */
  recentMs?: number;
  nowMs: number;
}

export const MAX_EXAMPLES = 5;
