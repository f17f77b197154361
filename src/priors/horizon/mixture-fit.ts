/**
 * Fits a Dirichlet-process Gaussian mixture to noisy examples, by variational EM on a truncated
 * stick-breaking prior. No variance may be below the noise's own, σ².
 *
 * @see Blei and Jordan (2006), "Variational Inference for Dirichlet Process Mixtures".
 */
import * as tf from "@tensorflow/tfjs-core";
import { Matrix, QrDecomposition } from "ml-matrix";
import { batchesOf } from "../../data/examples";
import { compile, flatten } from "../../engine";
import { symmetricEigen } from "../../math/eigen";
import { kMeans } from "../../math/k-means";
import { fromMatrix } from "../../math/matrix";
import {
  concatRows,
  map,
  type NdArray,
  ndarray,
  range,
  sizeOf,
  sliceRows,
  tabulate,
  takeRows,
} from "../../math/ndarray";
import type { Key } from "../../math/random";
import { digamma, LOG_SQRT_2PI } from "../../math/special";
import { columnMoments, sum } from "../../math/statistics";
import { sumOver } from "../../math/sums";
import { type Components, componentScores, type Subspace } from "./mixture";

const POWER_ITERATIONS = 6;
const ROWS_AT_ONCE = 512;
/** The weight, in examples, of the prior's belief that a component's mean is the data's. */
const MEAN_STRENGTH = 0.01;

/** The principal subspace of examples at the level σ, by block power iteration, and their coordinates. */
export async function fitSubspace(
  examples: NdArray,
  { rank, sigma, key }: { rank: number; sigma: number; key: Key },
): Promise<Subspace<NdArray> & { points: NdArray }> {
  const [count, size] = [examples.shape[0], sizeOf(examples.shape.slice(1))];
  const moments = columnMoments(examples);
  const center = ndarray([...moments.mean]);
  using project = compile((x: tf.Tensor, middle: tf.Tensor, basis: tf.Tensor) => {
    const centered = tf.sub(flatten(x), middle);
    const points = tf.matMul(centered, basis);
    return { points, stretched: tf.matMul(centered, points, true) };
  });
  let basis: NdArray = key.normal([size, rank]);
  for (let i = 0; i < POWER_ITERATIONS; i++) {
    const { stretched } = await project(examples, center, basis);
    // The old basis, faintly, keeps the rank full when there are few examples.
    const values = Array.from(stretched.data, (value, j) => value / count + 1e-4 * basis.data[j]);
    basis = fromMatrix(
      new QrDecomposition(Matrix.from1DArray(size, rank, values)).orthogonalMatrix,
    );
  }
  const { points } = await project(examples, center, basis);
  const [total, kept] = [moments, columnMoments(points)].map(({ deviation }) =>
    sum(deviation.map((value) => value * value)),
  );
  const rest = Math.max(0, (total - kept) / Math.max(1, size - rank) - sigma ** 2);
  return { center, basis, rest: ndarray([rest]), points };
}

/** Σₙ rₙₖ pₙ pₙᵀ for the points with a 1 appended, as [K, d + 1, d + 1]: squares, sums and counts. */
function statistics(points: tf.Tensor, shares: tf.Tensor): tf.Tensor {
  const padded = tf.expandDims(tf.pad(points, [[0, 0], [0, 1]], 1), 0); // prettier-ignore
  return tf.matMul(tf.mul(padded, tf.expandDims(tf.transpose(shares), 2)), padded, true);
}

/** The statistics of a k-means clustering, from which the iterations start. */
export async function firstStatistics(points: NdArray, count: number, key: Key): Promise<NdArray> {
  const { labels } = kMeans(points, count, key);
  using gather = compile(statistics);
  const shares = tabulate(
    [labels.length, count],
    (i) => +(labels[Math.floor(i / count)] === i % count),
  );
  return await gather(points, shares);
}

/** The posterior mean, and the covariance's eigenvectors, of one component with a normal–Wishart prior. */
function fitComponent(
  { shape, data }: NdArray,
  sigma: number,
): Omit<Components<NdArray>, "logWeights"> & { logOffset: number } {
  const rank = shape[1] - 1;
  const at = (i: number, j: number): number => data[i * (rank + 1) + j];
  const [strength, degrees] = [MEAN_STRENGTH + at(rank, rank), rank + at(rank, rank)];
  const means = tabulate([1, 1, rank], (i) => at(rank, i) / strength);
  const covariance = Float64Array.from(range(0, rank * rank), (entry) => {
    const [i, j] = [Math.floor(entry / rank), entry % rank];
    const scatter = at(i, j) - (at(rank, i) * at(rank, j)) / strength;
    return (scatter + (i === j ? rank * sigma ** 2 : 0)) / degrees;
  });
  const { values, vectors } = symmetricEigen(ndarray(covariance, [rank, rank]));
  // E ln N under the posterior, less ln N at the posterior's mean and mean precision.
  const logVolume = sum(
    range(0, rank).map((i) => digamma((degrees - i) / 2) - Math.log(degrees / 2)),
  );
  return {
    means,
    axes: ndarray([...vectors.data], [1, rank, rank]),
    variances: tabulate([1, 1, rank], (i) => Math.max(values.data[i], sigma ** 2)),
    logOffset: (logVolume - rank / strength) / 2,
  };
}

/** ln E[w] and E[ln w] for falling counts: stick k is Beta(1 + Nₖ, concentration + the later counts). */
export function stickWeights(
  counts: readonly number[],
  concentration: number,
): { logMean: number[]; meanLog: number[] } {
  const broken = (log: (value: number) => number): number[] => {
    let left = 0;
    return counts.map((count, k) => {
      if (k === counts.length - 1) return left;
      const [own, later] = [1 + count, concentration + sum(counts.slice(k + 1))];
      const weight = left + log(own) - log(own + later);
      left += log(later) - log(own + later);
      return weight;
    });
  };
  return { logMean: broken(Math.log), meanLog: broken(digamma) };
}

export interface MixtureUpdate {
  /** For the clean data: the variances are less σ². */
  components: Components<NdArray>;
  statistics: NdArray;
  /** The expected log-density of a point, per coordinate. */
  fit: number;
}

/** One iteration: the posterior that the statistics give, then the statistics that it gives. */
export async function updateMixture(
  points: NdArray,
  previous: NdArray,
  { sigma, concentration }: { sigma: number; concentration: number },
): Promise<MixtureUpdate> {
  const countOf = ({ data }: NdArray): number => data[data.length - 1];
  const sorted = range(0, previous.shape[0])
    .map((k) => sliceRows(previous, k, k + 1))
    .sort((a, b) => countOf(b) - countOf(a));
  const parts = sorted.map((own) => fitComponent(own, sigma));
  const [means, axes, variances] = (["means", "axes", "variances"] as const).map((name) =>
    concatRows(parts.map((part) => part[name])),
  );
  const { logMean, meanLog } = stickWeights(sorted.map(countOf), concentration);
  const logWeights = ndarray(meanLog.map((value, k) => value + parts[k].logOffset));

  using assign = compile((rows: tf.Tensor, components: Components<tf.Tensor>) => {
    const { logits } = componentScores(components, rows);
    // The floor keeps the products clear of subnormal numbers, which are slow.
    const shares = tf.maximum(tf.softmax(logits), 1e-20);
    return { gathered: statistics(rows, shares), evidence: tf.sum(tf.logSumExp(logits, 1)) };
  });
  const { gathered, evidence } = await sumOver(batchesOf(points.shape[0], ROWS_AT_ONCE), (rows) =>
    assign(takeRows(points, rows), { logWeights, means, axes, variances }),
  );
  const clean = map(variances, (variance) => Math.max(0, variance - sigma ** 2));
  return {
    components: { logWeights: ndarray(logMean), means, axes, variances: clean },
    statistics: gathered,
    fit: evidence.data[0] / points.data.length - LOG_SQRT_2PI,
  };
}
