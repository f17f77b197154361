import * as tf from "@tensorflow/tfjs-core";
import { scaleEach } from "../../src/engine";
import { RunError } from "../../src/errors";
import { flowLogDensity, normalLogProb } from "../../src/math/flow-density";
import { map, ndarray } from "../../src/math/ndarray";
import { integrate } from "../../src/math/ode";
import { Key } from "../../src/math/random";
import * as special from "../../src/math/special";

const one = ndarray(Float64Array.of(1));
const growth = async ([x], time) => [map(x, (value) => value * Math.cos(time))];

test.each([
  ["euler", 1],
  ["midpoint", 2],
  ["rk4", 4],
])("%s converges with order %i", async (method, order) => {
  const error = async (steps) => {
    const [end] = await integrate(growth, [one], { from: 0, to: 1, method, steps });
    return Math.abs(end.data[0] - Math.exp(Math.sin(1)));
  };
  expect(Math.log2((await error(40)) / (await error(80)))).toBeCloseTo(order, 0);
});

test("adaptive steps meet their tolerance, backwards too", async () => {
  const [end] = await integrate(growth, [one], { from: 10, to: 0, tolerance: 1e-9 });
  expect(end).toBeNear([Math.exp(-Math.sin(10))], 1e-7);
});

test("a field that is not finite stops the run", async () => {
  const broken = async ([x]) => [map(x, () => NaN)];
  await expect(integrate(broken, [one], { from: 0, to: 1 })).rejects.toThrow(RunError);
});

test.each(["exact", 2])(
  "the density along dx/dt = 2t·x is Gaussian, with %s probes",
  async (probes) => {
    const key = Key.fromSeed(0);
    const x = key.normal([5, 3]);
    const velocity = (y, time) => scaleEach(tf.mul(time, 2), y);
    const options = { velocity, from: 0, to: 1, endLogProb: normalLogProb, key, probes };
    expect(await flowLogDensity(x, options)).toBeNear(normalLogProb(x, Math.exp(-1)), 1e-3);
  },
);

test("distribution functions match closed forms", () => {
  expect(special.normalQuantile(0.975)).toBeNear(1.959964);
  expect(special.normalCdf(-1.959964)).toBeNear(0.025);
  expect(special.gammaCdf(2, 1)).toBeNear(1 - Math.exp(-2));
  expect([0, 1, 1000].map(special.besselQuotient)).toBeNear([2, 1.2660659 / 0.5651591, 1000.5004]);
});
