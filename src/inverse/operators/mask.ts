import * as tf from "@tensorflow/tfjs-core";
import { z } from "zod";
import { probability } from "../../config";
import { UserError } from "../../errors";
import { concatRows, type NdArray, sizeOf, tabulate } from "../../math/ndarray";
import type { Key } from "../../math/random";
import type { Operator } from "../operator";

export const maskSchema = z.strictObject({
  kind: z.literal("mask"),
  drop: probability.optional().describe("Hides each pixel or cell with this probability."),
  box: z
    .tuple([z.int().min(0), z.int().min(0), z.int().positive(), z.int().positive()])
    .optional()
    .describe("Hides the rectangle [top, left, height, width]."),
});

/** Multiplies by a mask of ones where the signal is seen, and zeros where it is hidden. */
export function maskOperator(
  shape: readonly number[],
  maskOf: (index: number) => NdArray,
): Operator {
  return {
    kind: "mask",
    inputShape: shape,
    outputShape: shape,
    linear: true,
    differentiable: true,
    parameters: (indices) => [concatRows(Array.from(indices, maskOf))],
    bind([mask]) {
      const apply = (x: tf.Tensor): tf.Tensor => tf.mul(x, mask);
      return { apply, adjoint: apply };
    },
  };
}

export function buildMask(
  { drop, box }: z.infer<typeof maskSchema>,
  shape: readonly number[],
  key: Key,
): Operator {
  if (drop === undefined && !box) throw new UserError("operator: a mask needs drop or box.");
  const [top, left, height, width] = box ?? [0, 0, 0, 0];
  if (box && (shape.length < 2 || top + height > shape[0] || left + width > shape[1])) {
    throw new UserError(
      `operator.box does not fit inside examples of shape [${shape.join(", ")}].`,
    );
  }
  const channels = shape.length === 3 ? shape[2] : 1;
  return maskOperator(shape, (index) => {
    const draws = key.child(index).uniform([sizeOf(shape) / channels]).data;
    return tabulate([1, ...shape], (i) => {
      const pixel = Math.floor(i / channels);
      const [row, column] = [Math.floor(pixel / shape[1]) - top, (pixel % shape[1]) - left];
      const inBox = row >= 0 && row < height && column >= 0 && column < width;
      return inBox || draws[pixel] < (drop ?? 0) ? 0 : 1;
    });
  });
}
