/** Work on examples that the ranks of a cluster divide between them. Every rank gets the whole result. */
import { batchesOf } from "../data/examples";
import { type NdArray, sizeOf, zeros } from "../math/ndarray";
import { sumOver } from "../math/sums";
import { cluster, ownShare } from "./cluster";

/** The sum of some statistics over `count` examples, taken in ranges of at most `size`. */
export async function sumOverExamples<Name extends string>(
  count: number,
  size: number,
  statisticsOf: (indices: Int32Array) => Promise<Record<Name, NdArray>>,
): Promise<Record<Name, NdArray>> {
  const { start, end } = ownShare(count);
  // A rank with no share learns the statistics' shapes from one example, and adds zeros.
  const ranges = batchesOf(Math.max(1, end - start), size).map((indices) =>
    indices.map((i) => start + i),
  );
  const totals = await sumOver(ranges, statisticsOf);
  for (const { data } of Object.values<NdArray>(totals)) {
    if (start === end) data.fill(0);
    cluster().sum(data as Float64Array);
  }
  return totals;
}

/** Arrays of `count` rows with the given shapes, of which each rank computes the rows of its share. */
export async function gatherRows(
  count: number,
  shapes: readonly (readonly number[])[],
  rowsOf: (start: number, end: number) => Promise<NdArray[]>,
): Promise<NdArray[]> {
  const { start, end } = ownShare(count);
  const own = start < end ? await rowsOf(start, end) : [];
  return shapes.map((shape, i) => {
    const all = zeros([count, ...shape]);
    all.data.set(own[i]?.data ?? [], start * sizeOf(shape));
    cluster().sum(all.data);
    return all;
  });
}
