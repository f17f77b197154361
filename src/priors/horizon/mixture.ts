/**
 * A Gaussian mixture for the clean data, with full covariances in the data's principal subspace and
 * one variance for all other directions. Adding σ² to every variance gives the law of x₀ + σ·ε, so
 * it is a start for any horizon, and has an exact denoiser.
 */
import * as tf from "@tensorflow/tfjs-core";
import { flatten } from "../../engine";
import { sizeOf, tabulate } from "../../math/ndarray";
import { LOG_SQRT_2PI } from "../../math/special";
import { constant, type Initializer, type Parameter, type Weights } from "../../nn/weights";
import type { Start } from "./start";

/** For K components in d coordinates. */
export interface Components<T> {
  /** [K] */
  logWeights: T;
  /** [K, 1, d] */
  means: T;
  /** [K, d, d], with one eigenvector of the covariance in each row. */
  axes: T;
  /** [K, 1, d]: the eigenvalues. */
  variances: T;
}

/** The coordinates of x are (x − center)·basis. `rest` is the variance off the subspace. */
export type Subspace<T> = Record<"center" | "basis" | "rest", T>;

export interface Mixture extends Start {
  readonly stored: Components<Parameter> & Subspace<Parameter>;
  denoise(x: tf.Tensor, sigma: tf.Tensor): tf.Tensor;
}

/** For points [B, d]: their offsets along each component's axes, [K, B, d], and ln wₖ Nₖ as [B, K]. */
export function componentScores(
  { logWeights, means, axes, variances }: Components<tf.Tensor>,
  points: tf.Tensor,
): { offsets: tf.Tensor; logits: tf.Tensor } {
  const offsets = tf.matMul(tf.sub(points, means), axes, false, true);
  const energy = tf.add(
    tf.sum(tf.div(tf.square(offsets), variances), 2),
    tf.sum(tf.log(variances), 2),
  );
  return { offsets, logits: tf.sub(logWeights, tf.div(tf.transpose(energy), 2)) };
}

const identity: Initializer = (shape) => {
  const [rows, columns] = shape.slice(-2);
  return tabulate(shape, (i) => +(Math.floor(i / columns) % rows === i % columns));
};

/** Until it is fitted, it is the standard normal distribution. */
export function buildMixture(
  weights: Weights,
  shape: readonly number[],
  options: { components: number; rank: number },
): Mixture {
  const [count, size] = [options.components, sizeOf(shape)];
  const rank = Math.min(options.rank, size);
  const stored = {
    center: weights.addFixed("center", [size], constant(0)),
    basis: weights.addFixed("basis", [size, rank], identity),
    rest: weights.addFixed("rest", [1], constant(1)),
    logWeights: weights.addFixed("log_weights", [count], constant(-Math.log(count))),
    means: weights.addFixed("means", [count, 1, rank], constant(0)),
    axes: weights.addFixed("axes", [count, rank, rank], identity),
    variances: weights.addFixed("variances", [count, 1, rank], constant(1)),
  };
  const { center, basis, rest, logWeights, means, axes, variances } = stored;
  const lift = (points: tf.Tensor): tf.Tensor => tf.matMul(points, basis.read(), false, true);
  const split = (x: tf.Tensor): { points: tf.Tensor; off: tf.Tensor } => {
    const points = tf.matMul(x, basis.read());
    return { points, off: tf.sub(x, lift(points)) };
  };
  /** The noise's variance is a number, or [B, 1]. */
  const score = (x: tf.Tensor, noise: tf.Tensor | number): Record<string, tf.Tensor> => {
    const { points, off } = split(tf.sub(flatten(x), center.read()));
    const total = tf.add(variances.read(), noise);
    const components = { logWeights: logWeights.read(), means: means.read(), axes: axes.read() };
    return { ...componentScores({ ...components, variances: total }, points), total, off };
  };
  /** The example that each component makes of `offsets`, weighted by `shares`, [B, K]. */
  const assemble = (shares: tf.Tensor, offsets: tf.Tensor, off: tf.Tensor): tf.Tensor => {
    const each = tf.add(tf.matMul(offsets, axes.read()), means.read());
    const points = tf.sum(tf.mul(each, tf.expandDims(tf.transpose(shares), 2)), 0);
    return tf.reshape(tf.add(tf.add(lift(points), off), center.read()), [-1, ...shape]);
  };

  return {
    stored,
    logDensity(x, sigma) {
      const { logits, off } = score(x, sigma ** 2);
      const outer = tf.add(rest.read(), sigma ** 2);
      const energy = tf.add(
        tf.div(tf.sum(tf.square(off), 1), outer),
        tf.mul(tf.log(outer), size - rank),
      );
      return tf.sub(tf.logSumExp(logits, 1), tf.add(tf.div(energy, 2), size * LOG_SQRT_2PI));
    },
    draw(noise, uniform, sigma) {
      const { points, off } = split(flatten(noise));
      const bounds = tf.cumsum(tf.exp(logWeights.read()), 0, true);
      const passed = tf.cast(tf.lessEqual(bounds, tf.expandDims(uniform, 1)), "int32");
      const chosen = tf.oneHot(
        tf.sub(tf.sum(passed, 1), tf.scalar(1, "int32")),
        count,
        1,
        0,
        "float32",
      );
      const [inner, outer] = [variances, rest].map((v) => tf.sqrt(tf.add(v.read(), sigma ** 2)));
      return assemble(chosen, tf.mul(points, inner), tf.mul(off, outer));
    },
    denoise(x, sigma) {
      const noise = tf.reshape(tf.square(sigma), [-1, 1]);
      const { logits, offsets, total, off } = score(x, noise);
      const inner = tf.mul(offsets, tf.div(variances.read(), total));
      const outer = tf.mul(off, tf.div(rest.read(), tf.add(rest.read(), noise)));
      return assemble(tf.softmax(logits), inner, outer);
    },
  };
}
