/** Scores of predicted distributions against observations. */
import type { Chart } from "../formats/chart";
import { type NdArray, range } from "../math/ndarray";
import { mean, squaredDistance } from "../math/statistics";

/** 0.01, 0.02, …, 0.99 */
export const PERCENTILES: readonly number[] = range(1, 100).map((i) => i / 100);

export interface ForecastScores {
  /** The mean pinball loss over the percentiles. */
  checkScore: number;
  /** ∫ (F(u) − 1[y ≤ u])² du, which is twice the integral of the pinball loss over all levels. */
  crps: number;
  /** The mean distance between a level and the share of observations at or below its quantile. */
  calibrationError: number;
  /** Of the median; `relativeError` is that error relative to the mean size of an observation. */
  absoluteError: number;
  relativeError: number;
  /** Of the mean. */
  rootMeanSquareError: number;
  /** That share, for each percentile. */
  coverage: number[];
}

/** `quantiles` holds the 99 percentiles of the first observation, then those of the second, … */
export function forecastScores(
  quantiles: ArrayLike<number>,
  observed: ArrayLike<number>,
): ForecastScores {
  const [count, width] = [observed.length, PERCENTILES.length];
  const coverage = PERCENTILES.map(() => 0);
  let [pinball, absolute, squares, size] = [0, 0, 0, 0];
  for (let i = 0; i < count; i++) {
    const errors = PERCENTILES.map((_, l) => observed[i] - quantiles[i * width + l]);
    errors.forEach((error, l) => {
      pinball += error * PERCENTILES[l] - Math.min(error, 0);
      coverage[l] += +(error <= 0) / count;
    });
    absolute += Math.abs(errors[width >> 1]);
    squares += mean(errors) ** 2;
    size += Math.abs(observed[i]);
  }
  return {
    checkScore: pinball / (count * width),
    crps: (2 * pinball) / (count * (width + 1)),
    calibrationError: mean(coverage.map((share, l) => Math.abs(share - PERCENTILES[l]))),
    absoluteError: absolute / count,
    relativeError: absolute / size,
    rootMeanSquareError: Math.sqrt(squares / count),
    coverage,
  };
}

/** The joint CRPS, E‖X − y‖ − ½ E‖X − X′‖, from two or more draws that are each shaped like y. */
export function energyScore(draws: readonly NdArray[], observed: NdArray): number {
  const meanDistance = (a: NdArray, b: NdArray): number =>
    mean(range(0, a.shape[0]).map((i) => Math.sqrt(squaredDistance(a, i, b, i))));
  return mean(
    draws.map((draw, k) => meanDistance(draw, observed) - meanDistance(draw, draws.at(k - 1)!) / 2),
  );
}

/** Coverage against level, one line for each name. A calibrated forecast follows the diagonal. */
export function calibrationChart(coverages: ReadonlyMap<string, readonly number[]>): Chart {
  const values = [...coverages].flatMap(([name, shares]) =>
    shares.map((share, l) => ({ name, share, level: PERCENTILES[l] })),
  );
  const x = { field: "level", type: "quantitative", title: "predicted level" } as const;
  const y = { type: "quantitative", title: "share observed below" } as const;
  return {
    title: "Calibration",
    data: { values },
    layer: [
      {
        mark: { type: "line", color: "gray", strokeDash: [4, 4] },
        encoding: { x, y: { ...y, field: "level" } },
      },
      {
        mark: "line",
        encoding: { x, y: { ...y, field: "share" }, color: { field: "name", title: null } },
      },
    ],
  };
}
