/** What the experiments on function-space diffusion share. */
import type { NdArray } from "../index";
import { resizeImages } from "../src/data/images";
import { SMALL_UNET } from "./comparison";

/** For 14×14 digits: one sparse block each way, around the usual small U-Net on a 7×7 grid. */
export const SMALL_OPERATOR = { ...SMALL_UNET, groups: 4 };

export const LEARNING_RATE = 8e-3;
export const SAMPLING = { steps: 24 };

export function atSide(images: NdArray, side: number): NdArray {
  return resizeImages(images, [side, side]);
}

/** Sets of digits, all at 28×28 so that they fit in one picture. */
export function enlarged(sets: Record<string, NdArray>): Record<string, NdArray> {
  return Object.fromEntries(Object.entries(sets).map(([name, set]) => [name, atSide(set, 28)]));
}
