/**
 * Multi-coil MRI, from images [H, W, 2] (real, imaginary) or real ones to k-space [coils, H, W, 2].
 * With F the centred unitary Fourier transform and Sᶜ the sensitivity of coil c:
 *
 *     (A x)ᶜ = mask ∘ F(Sᶜ x),   Aᵀ y = Σᶜ conj(Sᶜ) F⁻¹(mask ∘ yᶜ)
 */
import * as tf from "@tensorflow/tfjs-core";
import { z } from "zod";
import { positiveInteger, probability } from "../../config";
import { UserError } from "../../errors";
import { formatShape, type NdArray, range, reshape, zeros } from "../../math/ndarray";
import type { Key } from "../../math/random";
import type { Mapping, Operator } from "../operator";
import { arrayKeys, givenArray, linearFromArrays, sharedOrEach } from "./arrays";
import { type Complex, conjugate, fourier2d, fromReal, multiply } from "./fourier";
import { samplingMask, SAMPLINGS } from "./k-space";

export const mriSchema = z.strictObject({
  kind: z.literal("mri").describe("Undersampled k-space, from one coil or several."),
  coils: positiveInteger.default(1).describe("The number of simulated coils."),
  maps: z.strictObject(arrayKeys).optional().describe("Your own sensitivities, [coils, H, W, 2]."),
  sampling: z.enum(SAMPLINGS).default("uniform-1d").describe("How frequencies are drawn."),
  acceleration: z.number().min(1).default(4).describe("One frequency in so many is sampled."),
  center: probability
    .default(0.08)
    .describe("The share of each side, in the middle, that is always sampled."),
  perExample: z.boolean().default(false).describe("Draw a new mask for each example."),
  mask: z
    .strictObject(arrayKeys)
    .optional()
    .describe("Your own mask, [H, W], in place of a drawn one."),
});

/** Coils on a ring around the image, each fading and turning with distance. Σ |Sᶜ|² = 1. */
function simulatedCoils(coils: number, height: number, width: number): NdArray {
  const maps = zeros([coils, height, width, 2]);
  for (const pixel of range(0, height * width)) {
    const [y, x] = [
      (2 * Math.floor(pixel / width) + 1) / height - 1,
      (2 * (pixel % width) + 1) / width - 1,
    ];
    const fields = range(0, coils).map((c) => {
      const angle = (2 * Math.PI * c) / coils;
      const [dy, dx] = [1.5 * Math.sin(angle) - y, 1.5 * Math.cos(angle) - x];
      return { size: 1 / Math.hypot(dy, dx), phase: coils > 1 ? Math.atan2(dy, dx) - angle : 0 };
    });
    const total = Math.hypot(...fields.map(({ size }) => size));
    fields.forEach(({ size, phase }, c) => {
      const value = [Math.cos(phase), Math.sin(phase)].map((part) => (part * size) / total);
      maps.data.set(value, 2 * (c * height * width + pixel));
    });
  }
  return maps;
}

function parts(stacked: tf.Tensor): Complex {
  const [real, imaginary] = tf.unstack(stacked, stacked.rank - 1);
  return [real, imaginary];
}

function encoding(shape: readonly number[]): (arrays: tf.Tensor[]) => Mapping {
  const [height, width, channels] = shape;
  const { forward, inverse } = fourier2d(height, width);
  const plane = [-1, 1, height, width];
  return ([mask, maps]) => {
    const seen = tf.cast(tf.greaterEqual(tf.reshape(mask, [...plane, 1]), 0.5), "float32");
    return {
      seen,
      apply(x) {
        const image =
          channels === 2 ? parts(tf.reshape(x, [...plane, 2])) : fromReal(tf.reshape(x, plane));
        return tf.mul(tf.stack([...forward(multiply(image, parts(maps)))], 4), seen);
      },
      adjoint(y) {
        const images = multiply(inverse(parts(tf.mul(y, seen))), conjugate(parts(maps)));
        const combined = images.map((part) => tf.sum(part, 1));
        return tf.reshape(channels === 2 ? tf.stack(combined, 3) : combined[0], [-1, ...shape]);
      },
    };
  };
}

export async function buildMri(
  options: z.infer<typeof mriSchema>,
  shape: readonly number[],
  key: Key,
): Promise<Operator> {
  const [height, width, channels = 1] = shape;
  if (shape.length < 2 || shape.length > 3 || channels > 2) {
    throw new UserError(
      `operator: mri takes images [H, W, 1], or [H, W, 2] if complex, not ${formatShape(shape)}.`,
    );
  }
  const maps =
    (await givenArray(options.maps ?? {})) ?? simulatedCoils(options.coils, height, width);
  const outputShape = [maps.shape.at(-4) ?? 1, height, width, 2];
  const own = await givenArray(options.mask ?? {});
  const drawn = (index: number): NdArray =>
    reshape(samplingMask(options, shape, key.child(index)), [1, height, width]);
  const masks = own
    ? sharedOrEach(own, [[height, width], [height, width, 1]], "operator.mask") // prettier-ignore
    : { at: drawn, shared: !options.perExample };
  const operator = linearFromArrays(
    { kind: "mri", inputShape: shape, outputShape },
    [masks, sharedOrEach(maps, [outputShape], "operator.maps")],
    encoding(shape),
  );
  return {
    ...operator,
    direct: { name: "zero filling", invert: (y, bound) => operator.bind(bound).adjoint!(y) },
  };
}
