/** Two more ways to compare sets of examples [count, …]: optimal transport, and a χ² test on regions. */
import * as tf from "@tensorflow/tfjs-core";
import { combine, compile, type Fetched } from "../engine";
import { concatRows, type NdArray, range, sliceRows, takeRows, zeros } from "../math/ndarray";
import { Key } from "../math/random";
import { gammaCdf } from "../math/special";
import { mean, sum } from "../math/statistics";
import { squaredDistances } from "./neighbours";

/** The regularisation falls by this factor a step, from the largest cost to its final value. */
const COOLING = 0.93;
const FINAL_STEPS = 20;

/** Steps longer than Sinkhorn's own move mass over long distances much sooner. */
const OVERSHOOT = 1.8;

type Potentials = Record<"f" | "g", tf.Tensor>;

/** −ε ln of the mean of exp((potential − cost)/ε) along an axis. Clipping keeps denormals away. */
function softMinimum(gaps: tf.Tensor, epsilon: tf.Tensor, axis: number): tf.Tensor {
  const least = tf.min(gaps, axis, true);
  const shares = tf.exp(tf.maximum(tf.div(tf.sub(least, gaps), epsilon), -60));
  return tf.sub(least, tf.mul(epsilon, tf.log(tf.mean(shares, axis, true))));
}

/**
 * OT(a, b) − OT(a, a)/2 − OT(b, b)/2, where OT is the entropic transport cost of the squared distance.
 * It is 0 for equal sets, and |m|² for a shift by m.
 *
 * @see Feydy et al. (2019), "Interpolating between Optimal Transport and MMD using Sinkhorn Divergences".
 */
export async function sinkhornDivergence(
  a: NdArray,
  b: NdArray,
  regularisation = 1e-3,
): Promise<number> {
  using iterate = compile(
    (cost: tf.Tensor, last: Potentials, epsilon: tf.Tensor, stride: tf.Tensor) => {
      const towards = (from: tf.Tensor, to: tf.Tensor): tf.Tensor =>
        combine([1, from], [stride, tf.sub(to, from)]);
      const f = towards(last.f, softMinimum(tf.sub(cost, last.g), epsilon, 1));
      return { f, g: towards(last.g, softMinimum(tf.sub(cost, f), epsilon, 0)) };
    },
  );
  const transport = async (from: NdArray, to: NdArray): Promise<number> => {
    const cost = await squaredDistances(from, to);
    const largest = Float32Array.from(cost.data).reduce(
      (most, c) => Math.max(most, c),
      regularisation,
    );
    const cooling = Math.ceil(Math.log(regularisation / largest) / Math.log(COOLING));
    let potentials: Fetched<Potentials> = {
      f: zeros([from.shape[0], 1]),
      g: zeros([1, to.shape[0]]),
    };
    for (const step of range(0, cooling + FINAL_STEPS)) {
      const epsilon = Math.max(largest * COOLING ** step, regularisation);
      potentials = await iterate(cost, potentials, epsilon, step < cooling ? OVERSHOOT : 1);
    }
    return mean(potentials.f.data) + mean(potentials.g.data);
  };
  return (await transport(a, b)) - ((await transport(a, a)) + (await transport(b, b))) / 2;
}

export interface PqMassOptions {
  /** By default 100, or as many as leave about 10 examples of the smaller set in each. */
  regions?: number;
  /** Random partitions over which the results are averaged. */
  repeats?: number;
  key?: Key;
}

export interface PqMass {
  /** About `freedom` if both sets have one distribution, and larger if not. */
  chiSquared: number;
  freedom: number;
  /** The mean over the partitions: about ½ for one distribution, and near 0 for two. */
  pValue: number;
}

/** How many examples lie nearest to each of the centres. */
async function occupancy(examples: NdArray, centres: NdArray): Promise<number[]> {
  const distances = await squaredDistances(examples, centres);
  const counts = Array<number>(centres.shape[0]).fill(0);
  for (const i of range(0, examples.shape[0])) {
    const row = sliceRows(distances, i, i + 1).data;
    counts[row.indexOf(Math.min(...row))]++;
  }
  return counts;
}

/**
 * Pearson's test on the counts of both sets in the regions around some of their own examples.
 *
 * @see Lemos et al. (2025), "PQMass: Probabilistic Assessment of the Quality of Generative Models".
 */
export async function pqMass(a: NdArray, b: NdArray, options: PqMassOptions = {}): Promise<PqMass> {
  const usual = Math.min(100, Math.max(2, Math.floor(Math.min(a.shape[0], b.shape[0]) / 10)));
  const { regions = usual, repeats = 8, key = Key.fromSeed(0) } = options;
  const results: PqMass[] = [];
  for (const repeat of range(0, repeats)) {
    const halves = [a, b].map((set, s) => {
      const order = key.child(repeat, s).permutation(set.shape[0]);
      const taken = (regions + s) >> 1;
      return {
        centres: takeRows(set, order.subarray(0, taken)),
        rest: takeRows(set, order.subarray(taken)),
      };
    });
    const centres = concatRows(
      halves.map(({ centres: { shape, data } }) => ({ shape, data: Float64Array.from(data) })),
    );
    const [p, q] = [
      await occupancy(halves[0].rest, centres),
      await occupancy(halves[1].rest, centres),
    ];
    const [m, n] = [sum(p), sum(q)];
    const used = range(0, regions).filter((j) => p[j] + q[j] > 0);
    const chiSquared = sum(used.map((j) => (n * p[j] - m * q[j]) ** 2 / (m * n * (p[j] + q[j]))));
    const freedom = Math.max(1, used.length - 1);
    results.push({ chiSquared, freedom, pValue: 1 - gammaCdf(chiSquared / 2, freedom / 2) });
  }
  const average = (name: keyof PqMass): number => mean(results.map((result) => result[name]));
  return {
    chiSquared: average("chiSquared"),
    freedom: average("freedom"),
    pValue: average("pValue"),
  };
}
