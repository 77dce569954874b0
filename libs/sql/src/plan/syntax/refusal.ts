/** Why a query cannot run. `at` is a node of its parse tree, or the key of the pipeline file that is at fault. */
export class Refusal extends Error {
  constructor(
    readonly what: string,
    readonly remedy: string,
    readonly at?: { query_location?: unknown } | 'mode',
  ) {
    super(what);
  }
}
