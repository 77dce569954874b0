/** One value of one metric. */
export interface Sample {
  name: string;
  help: string;
  labels: Record<string, string>;
  value: number;
}
