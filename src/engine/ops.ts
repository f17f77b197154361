/** Small tensor functions that many formulas share. The first axis is always the batch. */
import * as tf from "@tensorflow/tfjs-core";
import "./tensorflow";

/** Reshapes one number an example, [B], or a scalar, so that it broadcasts against `like`. */
export function perExample(values: tf.Tensor, like: tf.Tensor): tf.Tensor {
  return tf.reshape(values, [-1, ...Array<number>(like.rank - 1).fill(1)]);
}

/** Multiplies each example by its own number. */
export function scaleEach(factors: tf.Tensor, x: tf.Tensor): tf.Tensor {
  return tf.mul(x, perExample(factors, x));
}

/** One copy of a scalar for each example of `like`, as [B]. */
export function forEachExample(scalar: tf.Tensor, like: tf.Tensor): tf.Tensor {
  return tf.broadcastTo(scalar, [like.shape[0]]);
}

/** From [B, …] to [B, N]. */
export function flatten(x: tf.Tensor): tf.Tensor2D {
  return tf.reshape(x, [x.shape[0], -1]);
}

/** The sum over each example, as [B]. */
export function sumEach(x: tf.Tensor): tf.Tensor {
  return tf.sum(flatten(x), 1);
}

/** The mean over each example, as [B]. */
export function meanEach(x: tf.Tensor): tf.Tensor {
  return tf.mean(flatten(x), 1);
}

/** The inner product within each example, as [B]. */
export function dotEach(a: tf.Tensor, b: tf.Tensor): tf.Tensor {
  return sumEach(tf.mul(a, b));
}

/** Σ cᵢ xᵢ, from pairs [cᵢ, xᵢ] with scalar coefficients. */
export function combine(...terms: [coefficient: tf.Tensor | number, x: tf.Tensor][]): tf.Tensor {
  return terms.map(([coefficient, x]) => tf.mul(x, coefficient)).reduce((a, b) => tf.add(a, b));
}

/**
 * f(x), with its gradient written out. `gradient` gets x, not f(x), which keeps second derivatives
 * right; under `compile`, what it computes again costs nothing.
 */
export function withGradient(
  x: tf.Tensor,
  f: (x: tf.Tensor) => tf.Tensor,
  gradient: (dy: tf.Tensor, x: tf.Tensor) => tf.Tensor,
): tf.Tensor {
  return tf.customGrad((input, save) => {
    (save as tf.GradSaveFunc)([input as tf.Tensor]);
    return { value: f(input as tf.Tensor), gradFunc: (dy, [saved]) => gradient(dy, saved) };
  })(x);
}

/** x·s, where s = sigmoid(x). Its slope, written as s·(1 + x − x·s), takes two passes fewer than the tape's. */
export function silu(x: tf.Tensor): tf.Tensor {
  const value = (z: tf.Tensor): tf.Tensor => tf.mul(z, tf.sigmoid(z));
  return withGradient(x, value, (dy, z) =>
    tf.mul(tf.mul(dy, tf.sigmoid(z)), tf.add(tf.sub(z, value(z)), 1)),
  );
}

/** The identity, through which no gradient flows. */
export function stopGradient(x: tf.Tensor): tf.Tensor {
  return withGradient(x, tf.clone, (dy) => tf.zerosLike(dy));
}

/**
 * The product Jᵀ v, where J is the Jacobian of `f` at `x`. Under `compile`, several products at one
 * point share a single forward pass.
 */
export function vjp(f: (x: tf.Tensor) => tf.Tensor, x: tf.Tensor, v: tf.Tensor): tf.Tensor {
  // The clones keep the tape from confusing `x` with its other uses, and from disposing of `v`.
  return tf.grad(f)(tf.clone(x), tf.clone(v));
}
