import * as tf from "@tensorflow/tfjs-core";
import { dotEach, perExample, scaleEach } from "../engine/ops";

export interface ConjugateGradientOptions {
  /** An approximation of H⁻¹, symmetric and positive. */
  precondition?(residual: tf.Tensor): tf.Tensor;
  /** An example stops where its curvature ⟨p, H p⟩ is not above floor · |p|², or is not finite. */
  floor?: number;
}

export interface ConjugateGradientResult {
  solution: tf.Tensor;
  /** The length of each step, as [B]: the solution is Σ lengthᵢ pᵢ, over the arguments of `apply`. */
  lengths: tf.Tensor[];
  residual: tf.Tensor;
}

/** a/b where `usable`, and 0 elsewhere. */
function guardedRatio(a: tf.Tensor, b: tf.Tensor, usable: tf.Tensor): tf.Tensor {
  return tf.where(usable, tf.div(a, tf.where(usable, b, 1)), 0);
}

/**
 * Solves H u = b from u = 0, for each example by itself, where H is symmetric and positive.
 * The iterations are unrolled, so that they become part of the caller's graph.
 */
export function conjugateGradientSteps(
  apply: (v: tf.Tensor) => tf.Tensor,
  b: tf.Tensor,
  iterations: number,
  { precondition = (v) => v, floor = 0 }: ConjugateGradientOptions = {},
): ConjugateGradientResult {
  let [solution, residual, direction] = [tf.zerosLike(b), b, precondition(b)];
  let energy = dotEach(b, direction);
  // Below this, the residual is float32's rounding, and a step along it would do harm.
  const settled = tf.mul(energy, 1e-10);
  let active = tf.greater(energy, 0);
  const lengths: tf.Tensor[] = [];
  for (let i = 0; i < iterations; i++) {
    const image = apply(direction);
    const curvature = dotEach(direction, image);
    const least = floor > 0 ? tf.mul(dotEach(direction, direction), floor) : 0;
    active = tf.logicalAnd(
      active,
      tf.logicalAnd(tf.greater(curvature, least), tf.isFinite(curvature)),
    );
    lengths.push(guardedRatio(energy, curvature, active));
    solution = tf.add(solution, scaleEach(lengths[i], direction));
    residual = tf.where(
      perExample(active, b),
      tf.sub(residual, scaleEach(lengths[i], image)),
      residual,
    );
    const preconditioned = precondition(residual);
    const next = dotEach(residual, preconditioned);
    direction = tf.add(preconditioned, scaleEach(guardedRatio(next, energy, active), direction));
    [energy, active] = [next, tf.logicalAnd(active, tf.greater(next, settled))];
  }
  return { solution, lengths, residual };
}

/** The solution alone. */
export function conjugateGradient(...args: Parameters<typeof conjugateGradientSteps>): tf.Tensor {
  return conjugateGradientSteps(...args).solution;
}
