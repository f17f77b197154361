import { z } from "zod";
import { map, type NdArray } from "../math/ndarray";
import type { Key } from "../math/random";

/** The keys under `noise`. */
export const noiseSchema = z.discriminatedUnion("kind", [
  z.strictObject({ kind: z.literal("gaussian"), std: z.number().min(0) }),
]);

export type Noise = z.infer<typeof noiseSchema>;

export const NOISELESS: Noise = { kind: "gaussian", std: 0 };

/** Turns noiseless measurements into noisy ones. */
export function addNoise(clean: NdArray, noise: Noise, key: Key): NdArray {
  const stream = key.stream();
  return map(clean, (value) => value + noise.std * stream.normal());
}
