import * as tf from "@tensorflow/tfjs-core";
import { dotEach, scaleEach } from "../engine/ops";

/** a/b, or 0 where b is not above `floor`: such an example has converged, and stays where it is. */
function guardedRatio(a: tf.Tensor, b: tf.Tensor, floor: tf.Tensor | number): tf.Tensor {
  const usable = tf.greater(b, floor);
  return tf.where(usable, tf.div(a, tf.where(usable, b, 1)), 0);
}

/**
 * Solves H u = b from u = 0, for each example by itself, where H is symmetric and positive.
 * The iterations are unrolled, so that they become part of the caller's graph.
 */
export function conjugateGradient(
  apply: (v: tf.Tensor) => tf.Tensor,
  b: tf.Tensor,
  iterations: number,
): tf.Tensor {
  let [u, residual, direction] = [tf.zerosLike(b), b, b];
  let energy = dotEach(b, b);
  // Below this, the residual is float32's rounding, and a step along it would do harm.
  const settled = tf.mul(energy, 1e-10);
  for (let i = 0; i < iterations; i++) {
    const image = apply(direction);
    const active = tf.where(tf.greater(energy, settled), energy, 0);
    const length = guardedRatio(active, dotEach(direction, image), 0);
    u = tf.add(u, scaleEach(length, direction));
    residual = tf.sub(residual, scaleEach(length, image));
    const next = dotEach(residual, residual);
    direction = tf.add(residual, scaleEach(guardedRatio(next, energy, settled), direction));
    energy = next;
  }
  return u;
}
