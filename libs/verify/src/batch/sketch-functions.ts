import {
  BIGINT,
  BLOB,
  blobValue,
  DuckDBListValue,
  DuckDBScalarFunction,
  type DuckDBType,
  type DuckDBValue,
  LIST,
  VARCHAR,
} from '@duckdb/node-api';
import { encodeSketch, HyperLogLog } from '@tidemark/sketches';
import { type DuckConnection, SKETCH_FUNCTIONS } from '@tidemark/sql';

function buildSketch(list: DuckDBValue): HyperLogLog {
  const sketch = new HyperLogLog();
  for (const item of list instanceof DuckDBListValue ? list.items : [])
    if (typeof item === 'string') sketch.add(Buffer.from(item));
  return sketch;
}

/** Lets a reference query rebuild each sketch from the distinct values, so that even estimates must match exactly. */
export function registerSketchFunctions({ native: connection }: DuckConnection): void {
  const register = (name: string, returnType: DuckDBType, cellOf: (sketch: HyperLogLog) => DuckDBValue): void => {
    const scalar = DuckDBScalarFunction.create({
      name,
      returnType,
      parameterTypes: [LIST(VARCHAR)],
      specialHandling: true,
      mainFunction: (_, input, output) => {
        const lists = input.getColumnVector(0);
        for (let row = 0; row < input.rowCount; row++) output.setItem(row, cellOf(buildSketch(lists.getItem(row))));
        output.flush();
      },
    });
    connection.registerScalarFunction(scalar);
  };
  register(SKETCH_FUNCTIONS.approx_count_distinct, BIGINT, (sketch) => BigInt(sketch.estimate()));
  register(SKETCH_FUNCTIONS.hll_sketch, BLOB, (sketch) => blobValue(encodeSketch(sketch)));
}
