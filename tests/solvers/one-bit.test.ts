import * as tf from "@tensorflow/tfjs-core";
import { buildOperator, compile, Key, ndarray, simulate, solve } from "../../index";
import { normalize } from "../../src/data/spec";
import { likelihoodSlope, negativeLogLikelihood } from "../../src/inverse/likelihood";
import { proximalPoint } from "../../src/inverse/solvers/one-bit";
import { concatRows, full, map, range, zeros } from "../../src/math/ndarray";
import { normalCdf } from "../../src/math/special";
import { columnMoments } from "../../src/math/statistics";
import { initialState } from "../../src/samplers/reverse";
import { distanceFrom, gaussianPrior, SCALE, SHIFT } from "../inverse/gaussian-problem";
import { drawRows, whitePrior } from "./gaussian-table";

const key = Key.fromSeed(0);
const PROBIT = { kind: "probit", std: 1 };
const LOGISTIC = { kind: "logistic", std: 0 };

test("the probit loss and its slope are right far into the tail", async () => {
  using terms = compile((u, y) => [
    negativeLogLikelihood(PROBIT, u, y),
    likelihoodSlope(PROBIT, u, y),
  ]);
  const [loss, slope] = await terms(ndarray([0, -5, -10, -40], [4, 1]), full([4, 1], 1));
  expect(loss).toBeNear([0.693147, 15.064998, 53.231285, 804.608442], 1e-4);
  expect(slope.data).toBeNear([-0.797885, -5.186504, -10.098093, -40.024969], 1e-4);
});

test.each([
  [{ kind: "probit", std: 0.5 }, Math.sqrt(2 / Math.PI) / 0.5],
  [LOGISTIC, 0.5],
])("at zero, %j costs ln 2 a bit and pulls along y", async (noise, pull) => {
  using terms = compile((p, y) => [
    negativeLogLikelihood(noise, p, y),
    likelihoodSlope(noise, p, y),
  ]);
  const [loss, slope] = await terms(zeros([1, 3]), ndarray([1, -1, 1], [1, 3]));
  expect(loss).toBeNear([3 * Math.LN2]);
  expect(slope.data).toBeNear([-pull, pull, -pull]);
});

test.each([
  [PROBIT, 0.506054],
  [LOGISTIC, 0.401058],
])("the inner problem of %j has its known solution", async (noise, solution) => {
  const how = { iterations: 100, rate: 0.25 };
  using inner = compile((y) =>
    proximalPoint((w) => likelihoodSlope(noise, w, y), tf.zerosLike(y), 1, how),
  );
  expect(await inner(ndarray([1, -1]))).toBeNear([solution, -solution], 2e-3);
});

test("simulated signs point along the signal: E[Aᵀy] = √(2/π) x/√(|x|²/M + s²)", async () => {
  const [x, rows, count] = [[2, -1, 0.5], 8, 4000];
  const operator = await buildOperator({ kind: "gaussian", rows, perExample: true }, [3], key);
  const signals = concatRows(range(0, count).map(() => ndarray(x, [1, 3])));
  const noise = { kind: "probit", std: 0.5 };
  const { measurements } = await simulate(signals, operator, noise, key.child("noise"));
  using back = compile((y, parameters) => operator.bind(parameters).adjoint(y));
  const { mean } = columnMoments(await back(measurements, operator.parameters(range(0, count))));
  const factor = Math.sqrt(2 / Math.PI / (5.25 / rows + 0.25));
  expect(mean).toBeNear(
    x.map((value) => factor * value),
    0.03,
  );
});

test("with no bit seen, it is DDIM", async () => {
  const white = whitePrior(2);
  const operator = await buildOperator({ kind: "mask", drop: 1 }, [2], key);
  const problem = { operator, noise: PROBIT, measurements: zeros([1, 2]) };
  const options = { steps: 10, zeta: 0, iterations: 3 };
  const { mean } = await solve(white, problem, { solver: "one-bit", options });
  // Each step multiplies the variance-preserving state by αα′ + σσ′, the cosine of its angle.
  const angles = [...white.denoiser.schedule.levels(10), 0].map(Math.atan);
  const factor = angles.slice(1).reduce((total, next, i) => total * Math.cos(angles[i] - next), 1);
  const start = initialState(key.child("solve", 0), [1, 2], 0);
  expect(mean).toBeNear(
    map(start, (value) => factor * value),
    1e-4,
  );
});

/** The posterior's moments in model space, by weighing draws from the prior. */
function weighedMoments(matrix, y, probabilityOf) {
  const rows = drawRows(20_000, key.child("weighed"));
  const { data } = normalize(rows, { shift: SHIFT, scale: SCALE });
  const weights = range(0, rows.shape[0]).map((n) =>
    matrix.reduce((weight, row, i) => {
      const predicted = row.reduce((total, a, j) => total + a * rows.data[6 * n + j], 0);
      return weight * probabilityOf(y[i] * predicted);
    }, 1),
  );
  const average = (f) => weights.reduce((total, weight, n) => total + weight * f(n), 0);
  const expected = (f) => average(f) / average(() => 1);
  const mean = range(0, 6).map((j) => expected((n) => data[6 * n + j]));
  const centered = (n, j) => data[6 * n + j] - mean[j];
  const product = (i) => expected((n) => centered(n, Math.floor(i / 6)) * centered(n, i % 6));
  return { mean, covariance: range(0, 36).map(product) };
}

test.each([
  [PROBIT, normalCdf],
  [LOGISTIC, (margin) => 1 / (1 + Math.exp(-margin))],
])("untuned, it comes near a table's posterior from 24 bits of %j", async (noise, probability) => {
  const matrix = range(0, 24).map((i) =>
    Array.from(key.child("row", i).normal([6]).data, (a, j) => a / SCALE[j]),
  );
  const operator = await buildOperator({ kind: "matrix", values: matrix }, [6], key);
  const problem = await simulate(drawRows(1, key.child("truth")), operator, noise, key);
  const solution = await solve(gaussianPrior(), problem, { solver: "one-bit", samples: 200 });
  const exact = weighedMoments(matrix, problem.measurements.data, probability);
  const { mean, covariance } = distanceFrom(exact, solution);
  expect(mean).toBeLessThan(0.15);
  expect(covariance).toBeLessThan(0.15);
});
