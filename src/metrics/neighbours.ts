/** Euclidean distances between examples [count, …]. */
import * as tf from "@tensorflow/tfjs-core";
import { compile, flatten } from "../engine";
import { type NdArray, sizeOf, sliceRows } from "../math/ndarray";
import { columnMoments, squaredDistance } from "../math/statistics";

/** Up to this many values an example, plain loops are quick, and they are exact. */
const LOOPED = 16;
const REFERENCES_AT_ONCE = 2048;

function widthOf(a: NdArray, b: NdArray): number {
  const [left, right] = [a, b].map(({ shape }) => sizeOf(shape.slice(1)));
  if (left !== right)
    throw new RangeError(`Cannot compare examples of ${left} and of ${right} values`);
  return left;
}

function centered({ shape, data }: NdArray, center: Float64Array): NdArray {
  const result = new Float32Array(data.length);
  for (let i = 0; i < data.length; i++) result[i] = data[i] - center[i % center.length];
  return { shape, data: result };
}

/** |aᵢ − bⱼ|², as [count of a, count of b]. */
export async function squaredDistances(a: NdArray, b: NdArray): Promise<NdArray> {
  const [width, rows, columns] = [widthOf(a, b), a.shape[0], b.shape[0]];
  if (width <= LOOPED) {
    const data = new Float32Array(rows * columns);
    for (let i = 0; i < rows; i++) {
      for (let j = 0; j < columns; j++) data[i * columns + j] = squaredDistance(a, i, b, j, width);
    }
    return { shape: [rows, columns], data };
  }
  using distances = compile((left: tf.Tensor, right: tf.Tensor) => {
    const [x, y] = [flatten(left), flatten(right)];
    const norms = tf.add(tf.sum(tf.square(x), 1, true), tf.sum(tf.square(y), 1));
    return tf.relu(tf.sub(norms, tf.mul(tf.matMul(x, y, false, true), 2)));
  });
  // Far from the origin, |x|² + |y|² − 2 x·y would cancel in float32.
  const center = columnMoments(sliceRows(a, 0, 64)).mean;
  return await distances(centered(a, center), centered(b, center));
}

export interface Neighbours {
  indices: Int32Array;
  distances: Float64Array;
}

/** For each query, the nearest reference. These are read a part at a time, so they may be many. */
export async function nearestNeighbours(
  queries: NdArray,
  references: NdArray | { count: number; rows(start: number, end: number): NdArray },
): Promise<Neighbours> {
  const { count, rows } =
    "data" in references
      ? {
          count: references.shape[0],
          rows: (start: number, end: number) => sliceRows(references, start, end),
        }
      : references;
  const indices = new Int32Array(queries.shape[0]);
  const squares = new Float64Array(indices.length).fill(Infinity);
  for (let start = 0; start < count; start += REFERENCES_AT_ONCE) {
    const part = rows(start, Math.min(start + REFERENCES_AT_ONCE, count));
    const { data } = await squaredDistances(queries, part);
    const [length, width] = [part.shape[0], widthOf(queries, part)];
    for (let i = 0; i < indices.length; i++) {
      let best = 0;
      for (let j = 1; j < length; j++) if (data[i * length + j] < data[i * length + best]) best = j;
      const exact = squaredDistance(queries, i, part, best, width);
      if (exact < squares[i]) [squares[i], indices[i]] = [exact, start + best];
    }
  }
  return { indices, distances: squares.map(Math.sqrt) };
}

/** The squared distance from each example to its k-th nearest other one. */
async function squaredRadii(x: NdArray, k: number): Promise<Float64Array> {
  const { shape, data } = await squaredDistances(x, x);
  return Float64Array.from({ length: shape[0] }, (_, i) => {
    // The k + 1 smallest in rising order, the example itself among them.
    const least = new Float64Array(Math.min(k + 1, shape[0])).fill(Infinity);
    for (const value of data.subarray(i * shape[0], (i + 1) * shape[0])) {
      let at = least.length - 1;
      if (value >= least[at]) continue;
      for (; at > 0 && least[at - 1] > value; at--) least[at] = least[at - 1];
      least[at] = value;
    }
    return least.at(-1)!;
  });
}

/**
 * Precision is the share of samples that lie within some real example's ball, which reaches to that
 * example's k-th neighbour. Recall is the same with the roles swapped.
 *
 * @see Kynkäänniemi et al. (2019), "Improved Precision and Recall Metric for Assessing Generative Models".
 */
export async function precisionRecall(
  samples: NdArray,
  real: NdArray,
  k = 3,
): Promise<{ precision: number; recall: number }> {
  const [sampleRadii, realRadii] = [await squaredRadii(samples, k), await squaredRadii(real, k)];
  const { data } = await squaredDistances(samples, real);
  const between = (i: number, j: number): number => data[i * realRadii.length + j];
  const precise = sampleRadii.filter((_, i) =>
    realRadii.some((radius, j) => between(i, j) <= radius),
  );
  const recalled = realRadii.filter((_, j) =>
    sampleRadii.some((radius, i) => between(i, j) <= radius),
  );
  return {
    precision: precise.length / sampleRadii.length,
    recall: recalled.length / realRadii.length,
  };
}
