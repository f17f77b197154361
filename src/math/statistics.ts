import type { NdArray } from "./ndarray";

export function sum(values: ArrayLike<number>): number {
  let total = 0;
  for (let i = 0; i < values.length; i++) total += values[i];
  return total;
}

export function mean(values: ArrayLike<number>): number {
  return sum(values) / values.length;
}

/** The quantile at `level` in [0, 1], interpolated between order statistics. */
export function quantile(values: ArrayLike<number>, level: number): number {
  const sorted = Float64Array.from(values).sort();
  const position = level * (sorted.length - 1);
  const [below, above] = [sorted[Math.floor(position)], sorted[Math.ceil(position)]];
  return below + (position % 1) * (above - below);
}

export function clamp(value: number, low: number, high: number): number {
  return Math.min(high, Math.max(low, value));
}

/** The mean and the (population) deviation of each column, with all values read as rows of `width`. */
export function columnMoments(
  { data, shape }: NdArray,
  width = data.length / shape[0],
): { mean: Float64Array; deviation: Float64Array } {
  const center = new Float64Array(width);
  const squares = new Float64Array(width);
  // Welford's update: exact for a constant column, and free of cancellation.
  for (let i = 0, seen = 1; i < data.length; seen++) {
    for (let column = 0; column < width; column++, i++) {
      const step = data[i] - center[column];
      center[column] += step / seen;
      squares[column] += step * (data[i] - center[column]);
    }
  }
  return { mean: center, deviation: squares.map((s) => Math.sqrt((s * width) / data.length)) };
}
