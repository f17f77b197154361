import * as tf from "@tensorflow/tfjs-core";
import { compile, flatten } from "../engine";
import { symmetricEigen } from "../math/eigen";
import type { NdArray } from "../math/ndarray";
import { sum } from "../math/statistics";

/**
 * The effective number of distinct examples in [count, …]: the exponential of the entropy of the
 * eigenvalues of their cosine similarities over count. Examples that are all zero are left out.
 *
 * @see Friedman and Dieng (2023), "The Vendi Score: A Diversity Evaluation Metric for Machine Learning".
 */
export async function vendiScore(examples: NdArray): Promise<number> {
  // XXᵀ and XᵀX have the same eigenvalues apart from zeros, so the smaller one serves.
  using gram = compile((x: tf.Tensor) => {
    const rows = flatten(x);
    const unit = tf.mul(rows, tf.rsqrt(tf.maximum(tf.sum(tf.square(rows), 1, true), 1e-30)));
    const tall = rows.shape[0] > rows.shape[1];
    return tf.matMul(unit, unit, tall, !tall);
  });
  const values = symmetricEigen(await gram(examples)).values.data.filter((value) => value > 0);
  const total = sum(values);
  return Math.exp(-sum(values.map((value) => (value / total) * Math.log(value / total))));
}
