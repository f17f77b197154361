/**
 * EM for CSGMM, a mixture of zero-mean Gaussians with diagonal covariances. With responsibilities r
 * and counts n = Σ r, an iteration sets each component's weight to n/N and its variances to
 *
 *     g′ = Σ r (mean² + variance)/n
 *
 * The E-step is a sum over examples, so it can be split into ranges in any way.
 */
import * as tf from "@tensorflow/tfjs-core";
import { compile } from "../../engine";
import {
  concatRows,
  map,
  type NdArray,
  ndarray,
  range,
  reshape,
  sliceRows,
} from "../../math/ndarray";
import { LOG_TWO_PI } from "../../math/special";
import { sum } from "../../math/statistics";
import { factorise, type Sensing } from "./posterior";

export interface Mixture {
  /** [K] */
  weights: NdArray;
  /** [K, S] */
  variances: NdArray;
}

/** Sums over examples, each weighted by its responsibilities. */
export type Statistics = Record<"logEvidence" | "counts" | "moments", NdArray>;

/** One iteration, from the mixture for which it was made. */
export interface Iteration {
  /** The E-step on some examples. */
  expect(examples: NdArray): Promise<Statistics>;
  /** The M-step, from the sum of the statistics of all examples. */
  maximise(statistics: Statistics): Promise<Mixture>;
}

const SMALLEST_VARIANCE = 1e-7;

/** Smaller shares would change nothing, and their products are denormal numbers, which are slow. */
const SMALLEST_SHARE = 1e-12;

/** From the energies [K, n] and each component's constant [K] to responsibilities and their sums. */
function responsibilities(
  energies: tf.Tensor,
  constants: tf.Tensor,
): Record<"shares" | "counts" | "logEvidence", tf.Tensor> {
  const logits = tf.sub(tf.expandDims(constants, 1), tf.div(energies, 2));
  const logEvidence = tf.logSumExp(logits, 0);
  const all = tf.exp(tf.maximum(tf.sub(logits, logEvidence), Math.log(SMALLEST_SHARE) - 1));
  const shares = tf.where(tf.greater(all, SMALLEST_SHARE), all, 0);
  return { shares, counts: tf.sum(shares, 1), logEvidence };
}

/** The moments are Σ r z zᵀ of the whitened measurements, so the means are never formed. */
const expectMeasured = compile((y: tf.Tensor, factors: tf.Tensor, constants: tf.Tensor) => {
  const z = tf.matMul(tf.expandDims(y, 0), factors);
  const { shares, ...sums } = responsibilities(tf.sum(tf.square(z), 2), constants);
  return { ...sums, moments: tf.matMul(tf.mul(z, tf.expandDims(shares, 2)), z, true) };
});

/** With t = Uᵀ pⱼ and the mean B of z zᵀ: g′ = g + g² tᵀ (B − I) t. */
const maximiseMeasured = compile((p: tf.Tensor, g: tf.Tensor, u: tf.Tensor, excess: tf.Tensor) => {
  const t = tf.mul(tf.matMul(u, p, true), g);
  return tf.maximum(tf.add(g, tf.sum(tf.mul(t, tf.matMul(excess, t)), 0)), SMALLEST_VARIANCE);
});

const expectClean = compile((s: tf.Tensor, g: tf.Tensor, constants: tf.Tensor) => {
  const squares = tf.square(s);
  const { shares, ...sums } = responsibilities(
    tf.matMul(tf.div(1, g), squares, false, true),
    constants,
  );
  return { ...sums, moments: tf.matMul(shares, squares) };
});

function totalled({ logEvidence, ...rest }: Statistics): Statistics {
  return { ...rest, logEvidence: ndarray(Float64Array.of(sum(logEvidence.data))) };
}

/** ln ρ − ½ ln det 2πC of each component. */
function constantsOf(
  { weights }: Mixture,
  order: number,
  logDeterminants: ArrayLike<number>,
): NdArray {
  return map(
    weights,
    (weight, k) => Math.log(weight) - (order * LOG_TWO_PI + logDeterminants[k]) / 2,
  );
}

/** The new mixture. A component that no example chose keeps its variances, and next to no weight. */
async function updated(
  { variances }: Mixture,
  { counts, moments }: Statistics,
  variancesOf: (k: number, meanMoments: NdArray) => NdArray | Promise<NdArray>,
): Promise<Mixture> {
  const rows: NdArray[] = [];
  for (const [k, count] of counts.data.entries()) {
    const means = map(sliceRows(moments, k, k + 1), (total) => total / count);
    rows.push(count > 0 ? await variancesOf(k, means) : sliceRows(variances, k, k + 1));
  }
  const total = sum(counts.data);
  const weights = ndarray([...counts.data].map((count) => Math.max(count / total, SMALLEST_SHARE)));
  return { weights, variances: concatRows(rows) };
}

/** An iteration on measurements [n, M] that share one matrix. */
export async function measuredIteration(mixture: Mixture, sensing: Sensing): Promise<Iteration> {
  const { factors, logDeterminants } = await factorise(sensing, mixture.variances);
  const square = factors.shape.slice(1);
  const constants = constantsOf(mixture, square[0], logDeterminants);
  return {
    expect: async (y) => totalled(await expectMeasured(y, factors, constants)),
    maximise: (statistics) =>
      updated(mixture, statistics, (k, scatter) =>
        maximiseMeasured(
          sensing.atoms,
          sliceRows(mixture.variances, k, k + 1),
          reshape(sliceRows(factors, k, k + 1), square),
          map(reshape(scatter, square), (value, i) => value - +(i % (square[0] + 1) === 0)),
        ),
      ),
  };
}

/** An iteration on clean coefficients [n, S], whose variances are kept at `floor` or above. */
export function cleanIteration(mixture: Mixture, floor: number): Iteration {
  const { variances } = mixture;
  const [components, size] = variances.shape;
  const logs = map(variances, Math.log);
  const logDeterminants = range(0, components).map((k) => sum(sliceRows(logs, k, k + 1).data));
  const constants = constantsOf(mixture, size, logDeterminants);
  return {
    expect: async (s) => totalled(await expectClean(s, variances, constants)),
    maximise: (statistics) =>
      updated(mixture, statistics, (_, squares) =>
        ndarray(
          Float32Array.from(squares.data, (square) => Math.max(square, floor)),
          squares.shape,
        ),
      ),
  };
}
