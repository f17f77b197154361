/** The linear model of Gunn et al. (2026), Section 5, for which the gain from truncation is exact. */
import * as tf from "@tensorflow/tfjs-core";
import { IDENTITY } from "../../data/spec";
import type { NdArray } from "../../math/ndarray";
import { sum } from "../../math/statistics";
import { truncate } from "./nesting";
import { latentPrior, type LatentPrior } from "./priors";

/** x = diag(s) z with z ~ N(0, I), for falling s. Any linear generator is this one, rotated. */
export function linearPrior(singularValues: readonly number[], heldOut?: NdArray): LatentPrior {
  const [shape, s] = [[singularValues.length], [...singularValues]];
  return latentPrior(
    { kind: "table", shape, normalization: IDENTITY },
    {
      shape,
      ordered: true,
      heldOut: () => heldOut,
      at(k) {
        const decode = (code: tf.Tensor): tf.Tensor => tf.mul(truncate(code, k), s);
        return { shape, encode: (x) => truncate(tf.div(x, s), k), decode, generate: decode };
      },
    },
  );
}

/** Theorem 5.1: E|x̂ − x|² when x̂ minimises |y − G Tₖz|² + γ|z|², and y = x + σ·ε. */
export function denoisingRisk(
  singularValues: readonly number[],
  { k, sigma, gamma }: Record<"k" | "sigma" | "gamma", number>,
): number {
  const kept = (s: number): number =>
    (s * s * (s * s * sigma ** 2 + gamma ** 2)) / (s * s + gamma) ** 2;
  return sum(singularValues.map((s, i) => (i < k ? kept(s) : s * s)));
}
