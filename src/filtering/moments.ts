import type { Vector } from "./linear";

/** A weighted mean, and the weighted sum of squares about it. */
export interface Moments {
  mean: Vector;
  squares: Vector;
}

/** Welford's update by `values` of this `weight`; `total` is the weight so far, theirs included. */
export function include(moments: Moments, values: Vector, weight: number, total: number): void {
  const { mean, squares } = moments;
  for (let i = 0; i < mean.length; i++) {
    const step = values[i] - mean[i];
    mean[i] += (step * weight) / total;
    squares[i] += weight * step * (values[i] - mean[i]);
  }
}

export function noMoments(size: number): Moments {
  return { mean: new Float64Array(size), squares: new Float64Array(size) };
}
