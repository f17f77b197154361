/** How close reconstructions [count, …] are to the truth. */
import { map, type NdArray, range, sliceRows } from "../math/ndarray";
import { mean } from "../math/statistics";

/** The mean squared error of each example. */
export function squaredErrors(estimate: NdArray, truth: NdArray): number[] {
  const squares = map(estimate, (value, i) => (value - truth.data[i]) ** 2);
  return range(0, truth.shape[0]).map((i) => mean(sliceRows(squares, i, i + 1).data));
}

/** The peak signal-to-noise ratio in dB, averaged over the examples. */
export function psnr(estimate: NdArray, truth: NdArray, peak = 1): number {
  return mean(squaredErrors(estimate, truth).map((error) => 10 * Math.log10(peak ** 2 / error)));
}
