/** What the sensors read at one time, as a likelihood of the state. */
import { range } from "../math/ndarray";
import type { Stream } from "../math/random";
import { LOG_SQRT_2PI, logGamma } from "../math/special";
import type { NoiseConfig } from "./config";
import { diagonalOf, type Information } from "./guides/diagonal";
import { type Quadratic, valueOf } from "./guides/guide";
import * as linear from "./linear";
import type { Rows, Vector } from "./linear";
import type { FieldModel } from "./model";

export interface Observation {
  /** The Gaussian log-likelihood: the true one, or the stand-in that guides the paths. */
  standIn: Quadratic;
  /** The same, if it couples no two modes. */
  diagonal(): Information | undefined;
  logLikelihood(state: Vector): number;
}

interface SensorNoise {
  /** The readings as a Gaussian observation: their values, and the covariance of two sensors. */
  value(reading: number): number;
  covariance(i: number, j: number, reading: number): number;
  /** The log-density of one reading, where the Gaussian is only a stand-in. */
  logDensity?(reading: number, clean: number, sensor: number): number;
  draw(clean: Vector, stream: Stream): Vector;
}

function covarianceOf(noise: SensorNoise, sensors: number[], readings: ArrayLike<number>): Rows {
  return sensors.map((i) => Float64Array.from(sensors, (j) => noise.covariance(i, j, readings[i])));
}

export function sensorNoise(config: NoiseConfig): SensorNoise {
  if (config.kind === "poisson") {
    const { rate } = config;
    return {
      value: (count) => Math.log((count + 0.5) / rate),
      // Twice the variance of a log-count, whose likelihood has a heavier left tail than a Gaussian.
      covariance: (i, j, count) => (i === j ? 2 / (count + 0.5) : 0),
      logDensity: (count, clean) =>
        count * (Math.log(rate) + clean) - rate * Math.exp(clean) - logGamma(count + 1),
      draw: (clean, stream) => clean.map((value) => drawCount(rate * Math.exp(value), stream)),
    };
  }
  const scale = (i: number): number => (Array.isArray(config.std) ? config.std[i] : config.std!);
  if (config.kind === "student") {
    const { degrees } = config;
    const half = degrees / 2;
    const constant = logGamma(half + 0.5) - logGamma(half) - Math.log(Math.PI * degrees) / 2;
    return {
      value: (reading) => reading,
      // A wide stand-in, so that an outlier does not drag every path with it.
      covariance: (i, j) => (i === j ? (3 * scale(i)) ** 2 : 0),
      logDensity: (reading, clean, i) =>
        constant -
        Math.log(scale(i)) -
        (half + 0.5) * Math.log1p(((reading - clean) / scale(i)) ** 2 / degrees),
      draw: (clean, stream) =>
        clean.map((x, i) => x + scale(i) * stream.normal() * Math.sqrt(half / stream.gamma(half))),
    };
  }
  const gaussian: SensorNoise = {
    value: (reading) => reading,
    covariance: (i, j) => config.covariance?.[i][j] ?? (i === j ? scale(i) ** 2 : 0),
    draw(clean, stream) {
      const root = linear.cholesky(covarianceOf(gaussian, range(0, clean.length), clean));
      const white = clean.map(() => stream.normal());
      return clean.map((value, i) => value + linear.dot(root[i], white));
    },
  };
  return gaussian;
}

/** A Poisson draw, as the arrivals before `mean`. Gamma draws pass over many arrivals at once. */
function drawCount(mean: number, stream: Stream): number {
  let [count, left] = [0, mean];
  while (left > 0 && left < Infinity) {
    const arrivals = Math.max(1, Math.floor(left - 10 * Math.sqrt(left)));
    left -= stream.gamma(arrivals);
    count += left > 0 ? arrivals : arrivals - 1;
  }
  return count;
}

/** `sensors` are rows on the modes, and a reading of NaN is missing. */
export function observe(
  model: FieldModel,
  noise: SensorNoise,
  { time, sensors, readings }: { time: number; sensors: Rows; readings: readonly number[] },
): Observation {
  const present = range(0, readings.length).filter((i) => !Number.isNaN(readings[i]));
  const root = linear.cholesky(covarianceOf(noise, present, readings));
  const values = Float64Array.from(present, (i) => noise.value(readings[i]));
  const standIn: Quadratic = {
    rows: linear.solveRows(
      root,
      present.map((i) => sensors[i]),
    ),
    target: linear.solveLower(root, values, values),
    constant: -linear.logDeterminant(root) - present.length * LOG_SQRT_2PI,
  };
  const clean = new Float64Array(readings.length);
  let examined: { diagonal: Information | undefined } | undefined;
  return {
    standIn,
    diagonal: () => (examined ??= { diagonal: diagonalOf(standIn, model.grid.nodes) }).diagonal,
    logLikelihood(state) {
      if (present.length === 0) return 0;
      if (!model.logLikelihood && !noise.logDensity) return valueOf(standIn, state);
      linear.project(sensors, state, clean);
      return (
        model.logLikelihood?.(readings, clean, time) ??
        present.reduce((total, i) => total + noise.logDensity!(readings[i], clean[i], i), 0)
      );
    },
  };
}
