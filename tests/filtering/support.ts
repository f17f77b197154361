import { determinant, inverse, Matrix } from "ml-matrix";
import { settingsOf } from "../../src/config";
import { fieldGrid } from "../../src/filtering/grid";
import { openProblem } from "../../src/filtering/problem";
import { range } from "../../src/math/ndarray";
import { silent } from "../../src/reporter";

export const gaussian = (std) => ({ kind: "gaussian", std });

export async function systemOf(config, options = {}) {
  return (await openProblem(settingsOf(config), { threads: 1, ...options })).system;
}

export function listening() {
  const warnings = [];
  return { warnings, reporter: { ...silent, warn: (message) => warnings.push(message) } };
}

/** dX = (−X − pull · X) dt + sigma dW on one node, with the pull as the "nonlinearity". */
export function scalarModel(pull = 0, more = {}) {
  return {
    grid: fieldGrid({ nodes: 1, domain: [0, 1] }),
    parameters: { pull, sigma: 1 },
    equation: (at) => ({
      linear: -1,
      noise: at.sigma ** 2,
      nonlinearity: (field, out) => void (out[0] = -at.pull * field[0]),
    }),
    sensors: () => [[1]],
    ...more,
  };
}

export const SCALAR = { initial: { kind: "known", value: 0.5 }, noise: gaussian(Math.sqrt(0.1)) };

/** Four nodes with a non-normal A, correlated noise and a linear F, seen by two sensors with gaps. */
const A = [[-1, 0.8, 0, 0], [0, -1.5, 0.8, 0], [0, 0, -0.5, 0.8], [-0.4, 0, 0, -1]]; // prettier-ignore
const Q = range(0, 4).map((i) => range(0, 4).map((j) => 0.3 * 0.5 ** Math.abs(i - j)));
const L = [[1, 0, 0, 0], [0, 0, 0.5, 0.5]]; // prettier-ignore
const SIGMA = [[0.04, 0.01], [0.01, 0.09]]; // prettier-ignore
const [PULL, H] = [0.8, 0.25];

export const LINEAR = {
  config: {
    timeStep: H,
    initial: { kind: "gaussian", mean: 0.3, std: 0.5 },
    noise: { kind: "gaussian", covariance: SIGMA },
  },
  model: {
    grid: fieldGrid({ nodes: 4, domain: [0, 2], boundary: "neumann" }),
    equation: () => ({
      linear: A,
      noise: Q,
      nonlinearity: (field, out) => field.forEach((x, i) => (out[i] = 0.4 - PULL * x)),
      guess: (time) => [0.4, 0.2, time, 0],
    }),
    sensors: () => L,
  },
  observations: { times: [0, 0.5, 1.25], values: [[0.6, NaN], [0.9, -0.2], [NaN, 0.8]] }, // prettier-ignore
};

/** The exact law of LINEAR's six frames given its first `count` observations, by conditioning them jointly. */
export function exactPosterior(count) {
  const fine = 2000;
  const tiny = new Matrix(A).mul(H / fine);
  const small = Matrix.eye(4).add(tiny).add(tiny.mmul(tiny).div(2));
  let [decay, response, noise] = [Matrix.eye(4), Matrix.zeros(4, 4), Matrix.zeros(4, 4)];
  for (let i = 0; i <= fine; i++) {
    const weight = (i % fine === 0 ? 0.5 : 1) * (H / fine);
    response = response.add(Matrix.mul(decay, weight));
    noise = noise.add(decay.mmul(Q).mmul(decay.transpose()).mul(weight));
    if (i < fine) decay = decay.mmul(small);
  }
  const step = Matrix.sub(decay, Matrix.mul(response, PULL));
  const [mean, covariance] = [Matrix.zeros(24, 1), Matrix.zeros(24, 24)];
  let [m, p] = [Matrix.ones(4, 1).mul(0.3), Matrix.eye(4).mul(0.25)];
  for (let k = 0; k < 6; k++) {
    mean.setSubMatrix(m, 4 * k, 0);
    for (let j = k, cross = p; j < 6; j++, cross = step.mmul(cross)) {
      covariance.setSubMatrix(cross, 4 * j, 4 * k).setSubMatrix(cross.transpose(), 4 * k, 4 * j);
    }
    m = step.mmul(m).add(response.mmul(Matrix.ones(4, 1)).mul(0.4));
    p = step.mmul(p).mmul(step.transpose()).add(noise);
  }
  const { times, values } = LINEAR.observations;
  const seen = range(0, count)
    .flatMap((i) => [0, 1].map((sensor) => ({ frame: times[i] / H, sensor, y: values[i][sensor] })))
    .filter(({ y }) => !Number.isNaN(y));
  const operator = Matrix.zeros(seen.length, 24);
  seen.forEach(({ frame, sensor }, i) => operator.setSubMatrix([L[sensor]], i, 4 * frame));
  const errors = seen.map((a) =>
    seen.map((b) => (a.frame === b.frame ? SIGMA[a.sensor][b.sensor] : 0)),
  );
  const total = operator.mmul(covariance).mmul(operator.transpose()).add(errors);
  const surprise = Matrix.columnVector(seen.map(({ y }) => y)).sub(operator.mmul(mean));
  const gain = covariance.mmul(operator.transpose()).mmul(inverse(total));
  const misfit = surprise.dot(inverse(total).mmul(surprise));
  return {
    mean: mean.add(gain.mmul(surprise)).to1DArray(),
    std: Matrix.sub(covariance, gain.mmul(operator).mmul(covariance)).diag().map(Math.sqrt),
    logEvidence: -(misfit + Math.log(determinant(total) * (2 * Math.PI) ** seen.length)) / 2,
  };
}

/** The mass, mean and deviation of an unnormalised density, by the midpoint rule. */
export function quadrature(density, low, high) {
  const points = range(0, 2000).map((i) => low + ((i + 0.5) * (high - low)) / 2000);
  const integral = (f) => (points.reduce((s, x) => s + f(x) * density(x), 0) * (high - low)) / 2000;
  const mass = integral(() => 1);
  const mean = integral((x) => x) / mass;
  return { mass, mean, std: Math.sqrt(integral((x) => (x - mean) ** 2) / mass) };
}

export const normalDensity = (x, mean, variance) =>
  Math.exp(-((x - mean) ** 2) / (2 * variance)) / Math.sqrt(2 * Math.PI * variance);
