/** Image resizing as a linear map along each axis, which makes its transpose exact. */
import * as tf from "@tensorflow/tfjs-core";
import { range } from "../../math/ndarray";
import type { Attributes } from "./kernel";

export type Interpolation = "nearest" | "bilinear";

/** The [from, to] matrix that resizes one axis, with TensorFlow.js's conventions. */
function axisMatrix(
  from: number,
  to: number,
  method: Interpolation,
  { alignCorners, halfPixelCenters }: Attributes,
): Float32Array {
  const ratio = alignCorners && to > 1 ? (from - 1) / (to - 1) : from / to;
  const matrix = new Float32Array(from * to);
  const add = (source: number, target: number, weight: number): void => {
    matrix[Math.min(from - 1, Math.max(0, source)) * to + target] += weight;
  };
  for (const i of range(0, to)) {
    const center = ratio * (halfPixelCenters ? i + 0.5 : i);
    if (method === "nearest") {
      add(alignCorners ? Math.round(center) : Math.floor(center), i, 1);
    } else {
      const position = halfPixelCenters ? center - 0.5 : center;
      const below = Math.floor(position);
      add(below, i, 1 - (position - below));
      add(below + 1, i, position - below);
    }
  }
  return matrix;
}

/**
 * Resizes `x` from the size `from` to the size `attributes.size`, or, when `transposed`,
 * applies the transpose of that map.
 */
export function resize(
  x: tf.Tensor,
  from: readonly number[],
  method: Interpolation,
  attributes: Attributes,
  transposed = false,
): tf.Tensor {
  const to = attributes.size;
  const [batch, , , channels] = x.shape;
  const factors = [to[0] / from[0], to[1] / from[1]];
  if (method === "nearest" && !attributes.alignCorners && factors.every(Number.isInteger)) {
    const cells = [batch * from[0], factors[0], from[1], factors[1], channels];
    const result = transposed
      ? tf.sum(tf.sum(tf.reshape(x, cells), 1), 2)
      : tf.broadcastTo(tf.reshape(x, [batch * from[0], 1, from[1], 1, channels]), cells);
    return tf.reshape(result, [batch, ...(transposed ? from : to), channels]);
  }
  const [rows, columns] = [0, 1].map((i) =>
    tf.tensor2d(axisMatrix(from[i], to[i], method, attributes), [from[i], to[i]]),
  );
  const along = (planes: tf.Tensor, matrix: tf.Tensor): tf.Tensor =>
    tf.matMul(planes, matrix, false, transposed);
  const wide = along(tf.transpose(x, [0, 3, 1, 2]), columns);
  return tf.transpose(along(tf.transpose(wide, [0, 1, 3, 2]), rows), [0, 3, 2, 1]);
}
