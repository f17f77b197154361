/** Daubechies' wavelet with four vanishing moments, with symmetric extension at the ends. */
import { Matrix } from "ml-matrix";
import { fromMatrix } from "./matrix";
import type { NdArray } from "./ndarray";

const LOW_PASS = [
  0.2303778133, 0.7148465706, 0.6308807679, -0.0279837694, -0.1870348117, 0.0308413818,
  0.0328830117, -0.0105974018,
];
const HIGH_PASS = LOW_PASS.map((_, n) => (-1) ** n * LOW_PASS[7 - n]);

/** The signals that a level's unit coefficients stand for, as columns of [length, coefficients]. */
export interface WaveletLevel {
  smooth: NdArray;
  detail: NdArray;
}

/** How many times a signal of this length can be halved before the filter outgrows it. */
export function waveletDepth(length: number): number {
  return Math.max(0, Math.floor(Math.log2(length / 7)));
}

/** One synthesis step, out[i] = Σⱼ a[j] · filter[i + 6 − 2j], trimmed to `length` samples. */
function upsampling(filter: number[], length: number): Matrix {
  const step = Matrix.zeros(length, Math.floor((length + 7) / 2));
  return step.apply((i, j) => step.set(i, j, filter[i + 6 - 2 * j] ?? 0));
}

/** The levels, from the finest to the coarsest. */
export function waveletLevels(length: number, depth: number): WaveletLevel[] {
  let smooth = Matrix.eye(length);
  return Array.from({ length: depth }, () => {
    const detail = smooth.mmul(upsampling(HIGH_PASS, smooth.columns));
    smooth = smooth.mmul(upsampling(LOW_PASS, smooth.columns));
    return { smooth: fromMatrix(smooth), detail: fromMatrix(detail) };
  });
}
