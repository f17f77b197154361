/**
 * The mollifier T: a Gaussian blur of s training pixels. It scales the cosine (n, m) by the same gain
 * at every resolution, with H and W the training size:
 *
 *     g = exp(−π² s² (n²/H² + m²/W²) / 2)
 */
import * as tf from "@tensorflow/tfjs-core";
import { toTensor } from "../../engine";
import type { Size } from "../../formats/image";
import { fromCosines, toCosines } from "../../math/cosine";
import { tabulate } from "../../math/ndarray";

/** All of it takes [B, H, W, …] at any size. */
export interface Mollifier {
  smooth(x: tf.Tensor): tf.Tensor;
  /** Wiener's inverse, g/(g² + e²). It amplifies no cosine that is too fine to have been trained on. */
  sharpen(x: tf.Tensor): tf.Tensor;
  /** T ξ, from standard normal pixels. Its law as a function does not depend on the size. */
  noise(white: tf.Tensor): tf.Tensor;
}

/** White noise averaged over a smaller pixel is larger, by this factor. */
export function noiseGain(trained: Size, [height, width]: readonly number[]): number {
  return Math.sqrt((height * width) / (trained[0] * trained[1]));
}

export function mollifier(trained: Size, blur: number, wiener: number): Mollifier {
  const filtered = (x: tf.Tensor, response: (gain: number, seen: boolean) => number): tf.Tensor => {
    const [, height, width, ...channels] = x.shape;
    const factors = tabulate([height, width, ...channels.map(() => 1)], (i) => {
      const [n, m] = [Math.floor(i / width) / trained[0], (i % width) / trained[1]];
      // The floor keeps clear of subnormal numbers, which are slow.
      const gain = Math.exp(-Math.min(40, ((Math.PI * blur) ** 2 * (n * n + m * m)) / 2));
      return response(gain, n < 1 && m < 1);
    });
    return fromCosines(tf.mul(toCosines(x), toTensor(factors)), [height, width]);
  };
  return {
    smooth: (x) => filtered(x, (g) => g),
    sharpen: (x) =>
      filtered(x, (g, seen) => Math.min(g / (g * g + wiener * wiener), seen ? Infinity : 1)),
    noise: (white) => filtered(white, (g) => g * noiseGain(trained, white.shape.slice(1))),
  };
}
