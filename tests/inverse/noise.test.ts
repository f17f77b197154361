import * as tf from "@tensorflow/tfjs-core";
import { compile } from "../../src/engine";
import { likelihoodSlope, negativeLogLikelihood } from "../../src/inverse/likelihood";
import { addNoise } from "../../src/inverse/noise";
import { full, map, ndarray } from "../../src/math/ndarray";
import { Key } from "../../src/math/random";
import { normalCdf } from "../../src/math/special";
import { columnMoments, mean } from "../../src/math/statistics";
import { expectGradients } from "../support/gradients";

const key = Key.fromSeed(0);
const draws = (p, noise) => addNoise(full([20000, 1], p), noise, key);

test.each([0.3, 7, 150, 1e5])("Poisson counts of mean %d have that variance", (expected) => {
  const counts = map(draws(expected / 4, { kind: "poisson", rate: 4 }), (y) => 4 * y);
  const {
    mean: [center],
    deviation: [spread],
  } = columnMoments(counts);
  expect(counts.data.every(Number.isInteger)).toBe(true);
  expect((center - expected) / Math.sqrt(expected)).toBeNear(0, 0.03);
  expect(spread ** 2 / expected).toBeNear(1, 0.025);
});

test("signs are as likely as their models say", () => {
  const share = (noise) => (mean(draws(0.6, noise).data) + 1) / 2;
  expect(share({ kind: "probit", std: 2 })).toBeNear(normalCdf(0.3), 0.007);
  expect(share({ kind: "logistic", std: 0 })).toBeNear(1 / (1 + Math.exp(-0.6)), 0.007);
});

test("what is not seen gets no noise", () => {
  expect(addNoise(ndarray([9, 9]), { kind: "probit", std: 1 }, key, ndarray([0, 1]))).toBeNear([
    0, 1,
  ]);
});

async function lossAndSlope(noise, p, y) {
  using both = compile((p, y) => [
    negativeLogLikelihood(noise, p, y),
    likelihoodSlope(noise, p, y),
  ]);
  return await both(ndarray(p, [p.length, 1]), full([p.length, 1], y));
}

test("the probit likelihood is exact far into its tails", async () => {
  const [loss, slope] = await lossAndSlope({ kind: "probit", std: 1 }, [0, -5, -10, -40, 1, 40], 1);
  expect(loss).toBeNear([0.693147, 15.064998, 53.231285, 804.608442, 0.172754, 0]);
  expect(slope).toBeNear([-0.797885, -5.186504, -10.098093, -40.024969, -0.2876, 0]);
});

test("the other likelihoods have their closed forms", async () => {
  const loss = async (...args) => (await lossAndSlope(...args))[0];
  expect(await loss({ kind: "gaussian", std: 2 }, [5], 1)).toBeNear([2]);
  expect(await loss({ kind: "logistic", std: 0 }, [0, 100], -1)).toBeNear([Math.LN2, 100]);
  expect(await loss({ kind: "poisson", rate: 2 }, [1.5, 3], 1.5)).toBeNear([0, 3 - 3 * Math.LN2]);
});

test.each([
  { kind: "gaussian", std: 0.5 },
  { kind: "poisson", rate: 3 },
  { kind: "probit", std: 0.2 },
  { kind: "logistic", std: 0 },
])("the $kind likelihood has its true gradient, on both sides of zero", async (noise) => {
  const y = addNoise(key.uniform([3, 8]), noise, key);
  const weights = [1, 0, 1, 2, 1, 1, 0, 1];
  const loss = (p) =>
    negativeLogLikelihood(noise, p, tf.tensor(y.data, y.shape), tf.tensor(weights));
  await expectGradients(loss, [key.child("p").normal([3, 8])]);
});
