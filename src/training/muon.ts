/**
 * Muon's direction for a matrix: its momentum M with every singular value set to about 1. Five rounds of
 *
 *     X ← X·B,   B = aI + bA + cA²,   A = XᵀX
 *
 * from X = M/‖M‖ get there. They run on A ← B·A·B alone, which is small and stacks across matrices.
 *
 * @see Jordan et al. (2024), "Muon: An optimizer for hidden layers in neural networks", and for the
 * scale Liu et al. (2025), "Muon is Scalable for LLM Training".
 */
import * as tf from "@tensorflow/tfjs-core";
import { combine } from "../engine";
import { sizeOf } from "../math/ndarray";

const [A, B, C] = [3.4445, -4.775, 2.0315];
const ROUNDS = 5;

/** The root mean square of a direction. It is AdamW's usual one, so the two share a learning rate. */
const SCALE = 0.2;

/** Thinner matrices are the first and last layers and embeddings, which do better with AdamW. */
const LEAST_SIDE = 16;

/** A filter is a matrix with one column for each output channel. */
function sidesOf(shape: readonly number[]): [rows: number, columns: number] {
  return [sizeOf(shape.slice(0, -1)), shape.at(-1) ?? 1];
}

export function suitsMuon(shape: readonly number[]): boolean {
  return Math.min(...sidesOf(shape)) >= LEAST_SIDE;
}

/** From Gram matrices MᵀM as [count, n, n] to the matrices Q for which M·Q is nearly orthogonal. */
function whiteners(grams: tf.Tensor): tf.Tensor {
  const identity = tf.eye(grams.shape[1]!);
  const trace = tf.add(tf.sum(tf.mul(grams, identity), [1, 2], true), 1e-30);
  let gram = tf.div(grams, trace);
  let product: tf.Tensor | undefined;
  for (let round = 0; round < ROUNDS; round++) {
    const factor = combine([B, gram], [C, tf.matMul(gram, gram)], [A, identity]);
    product = product ? tf.matMul(product, factor) : factor;
    gram = tf.matMul(factor, tf.matMul(gram, factor));
  }
  return tf.mul(product!, tf.rsqrt(trace));
}

/** The direction for each momentum, in its shape. */
export function muonDirections(momenta: readonly tf.Tensor[]): tf.Tensor[] {
  const matrices = momenta.map((momentum) => tf.reshape(momentum, sidesOf(momentum.shape)));
  const isTall = ({ shape }: tf.Tensor): boolean => shape[0] >= shape[1]!;
  const shortSide = ({ shape }: tf.Tensor): number => Math.min(...shape);
  const whitenerOf = new Map<tf.Tensor, tf.Tensor>();
  for (const side of new Set(matrices.map(shortSide))) {
    const alike = matrices.filter((m) => shortSide(m) === side);
    const grams = tf.stack(alike.map((m) => tf.matMul(m, m, isTall(m), !isTall(m))));
    tf.unstack(whiteners(grams)).forEach((q, i) => whitenerOf.set(alike[i], q));
  }
  return matrices.map((m, i) => {
    const q = tf.mul(whitenerOf.get(m)!, SCALE * Math.sqrt(Math.max(...m.shape)));
    return tf.reshape(isTall(m) ? tf.matMul(m, q) : tf.matMul(q, m), momenta[i].shape);
  });
}
