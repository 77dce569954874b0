import type { SplitStanding } from '@tidemark/engine';

export interface SplitStatus {
  split: string;
  state: SplitStanding;
  watermark: string | null;
  max_event_time: string | null;
  last_input_at: string | null;
  in_batch: boolean;
}

export interface PartitionStatus {
  partition: number;
  owner: string | null;
  watermark: string | null;
  lag_entries: number;
  lag_bytes: number;
}

export interface OpenWindows {
  query: string;
  count: number;
  oldest: { start: string; end: string } | null;
}

export interface WatermarkReport {
  watermark: string | null;
  /** What keeps the oldest open window from being sealed, in words. */
  explanation: string;
  splits: SplitStatus[];
  partitions: PartitionStatus[];
  open_windows: OpenWindows[];
}
