/** Distances between two sets of examples [count, …], which may differ in number. */
import * as tf from "@tensorflow/tfjs-core";
import { spread } from "../data/dataset";
import { compile, flatten } from "../engine";
import { symmetricEigen } from "../math/eigen";
import { type NdArray, range, sizeOf, sliceRows, takeRows } from "../math/ndarray";
import { Key } from "../math/random";
import { columnMoments, mean, quantile, sum } from "../math/statistics";
import { squaredDistances } from "./neighbours";

/** W₂ between two sets of numbers: the root mean square gap between their quantile functions. */
export function wasserstein(a: ArrayLike<number>, b: ArrayLike<number>): number {
  const [x, y] = [Float64Array.from(a).sort(), Float64Array.from(b).sort()];
  let total = 0;
  // Levels are counted in units of 1/(|a|·|b|), so that they are exact.
  for (let i = 0, j = 0, level = 0; i < x.length;) {
    const [endOfX, endOfY] = [(i + 1) * y.length, (j + 1) * x.length];
    const next = Math.min(endOfX, endOfY);
    total += (next - level) * (x[i] - y[j]) ** 2;
    level = next;
    if (endOfX === next) i++;
    if (endOfY === next) j++;
  }
  return Math.sqrt(total / (x.length * y.length));
}

/** The root mean square of W₂ along random unit directions. A shift by m gives |m|/√dimension. */
export async function slicedWasserstein(
  a: NdArray,
  b: NdArray,
  { projections = 256, key = Key.fromSeed(0) }: { projections?: number; key?: Key } = {},
): Promise<number> {
  const directions = key.child("directions").normal([projections, sizeOf(a.shape.slice(1))]);
  using project = compile((x: tf.Tensor, raw: tf.Tensor) =>
    tf.matMul(tf.mul(raw, tf.rsqrt(tf.sum(tf.square(raw), 1, true))), flatten(x), false, true),
  );
  const [left, right] = [await project(a, directions), await project(b, directions)];
  const along = (i: number): number =>
    wasserstein(sliceRows(left, i, i + 1).data, sliceRows(right, i, i + 1).data);
  return Math.sqrt(mean(range(0, projections).map((i) => along(i) ** 2)));
}

/** The median distance between examples that differ. */
async function medianDistance(x: NdArray): Promise<number> {
  const some = takeRows(x, spread(x.shape[0], 500));
  const squares = (await squaredDistances(some, some)).data.filter((value) => value > 0);
  return squares.length > 0 ? Math.sqrt(quantile(squares, 0.5)) : 1;
}

/**
 * The unbiased estimate of MMD², which can be slightly negative. The kernel is the mean of
 * exp(−d²/2h²) over the bandwidths h: by default 1, 1/4 and 1/16 of the median distance in `real`.
 *
 * @see Gretton et al. (2012), "A Kernel Two-Sample Test".
 */
export async function squaredMmd(
  samples: NdArray,
  real: NdArray,
  bandwidths?: readonly number[],
): Promise<number> {
  const median = bandwidths ? 0 : await medianDistance(real);
  const widths = bandwidths ?? [median, median / 4, median / 16];
  using rowSums = compile((squares: tf.Tensor) =>
    tf.sum(tf.addN(widths.map((h) => tf.exp(tf.maximum(tf.div(squares, -2 * h * h), -60)))), 1),
  );
  const total = async (x: NdArray, y: NdArray): Promise<number> =>
    sum((await rowSums(await squaredDistances(x, y))).data) / widths.length;
  const [n, m] = [samples.shape[0], real.shape[0]];
  return (
    ((await total(samples, samples)) - n) / (n * (n - 1)) +
    ((await total(real, real)) - m) / (m * (m - 1)) -
    (2 * (await total(samples, real))) / (n * m)
  );
}

/** The mean, and a matrix F whose rows are √λ·v, so that the covariance is FᵀF. */
function gaussianFit(x: NdArray): { center: Float64Array; factor: Float64Array[]; trace: number } {
  const [count, center] = [x.shape[0], columnMoments(x).mean];
  const width = center.length;
  const covariance = new Float64Array(width * width);
  for (let n = 0; n < count; n++) {
    const row = center.map((middle, i) => x.data[n * width + i] - middle);
    for (let i = 0; i < width; i++) {
      for (let j = 0; j <= i; j++) covariance[i * width + j] += (row[i] * row[j]) / (count - 1);
    }
  }
  const { values, vectors } = symmetricEigen({ shape: [width, width], data: covariance });
  const factor = range(0, width).map((i) =>
    Float64Array.from(
      sliceRows(vectors, i, i + 1).data,
      (v) => v * Math.sqrt(Math.max(values.data[i], 0)),
    ),
  );
  return { center, factor, trace: sum(values.data) };
}

/** The products of each row of `a` with each row of `b`. */
function products(a: Float64Array[], b: Float64Array[]): Float64Array[] {
  return a.map((x) =>
    Float64Array.from(b, (y) => x.reduce((total, value, k) => total + value * y[k], 0)),
  );
}

/** W₂² between Gaussians fitted to each set: |μ₁ − μ₂|² + tr(Σ₁ + Σ₂ − 2 (Σ₁Σ₂)^½). */
export function frechetDistance(a: NdArray, b: NdArray): number {
  const [first, second] = [gaussianFit(a), gaussianFit(b)];
  // tr (Σ₁Σ₂)^½ is the sum of the singular values of F₁F₂ᵀ.
  const cross = products(first.factor, second.factor);
  const gram = Float64Array.from(products(cross, cross).flatMap((row) => [...row]));
  const { values } = symmetricEigen({ shape: [cross.length, cross.length], data: gram });
  const shared = sum(values.data.map((value) => Math.sqrt(Math.max(value, 0))));
  const shift = sum(first.center.map((value, i) => (value - second.center[i]) ** 2));
  return Math.max(0, shift + first.trace + second.trace - 2 * shared);
}
