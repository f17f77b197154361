import { range } from "../../src/math/ndarray";
import { Key } from "../../src/math/random";
import { mean } from "../../src/math/statistics";

const key = Key.fromSeed(0);
const moment = ({ data }, power) => mean(data.map((value) => value ** power));

test("a key always gives the same draws, and stored runs depend on these", () => {
  expect(key.child("stage", 3).uniform([2])).toBeNear([0.14955403, 0.16989031], 1e-7);
});

test("draws from neighbouring keys are uncorrelated", () => {
  const first = range(0, 20_000).map((step) => key.child(step).normal([1]).data[0]);
  expect(mean(first.slice(1).map((value, i) => value * first[i]))).toBeNear(0, 0.025);
  expect(key.child(1, 2).normal([2])).not.toEqual(key.child(12).normal([2]));
});

test("normal and gamma draws have the right moments", () => {
  expect([1, 2, 3, 4].map((power) => moment(key.normal([200_000]), power))).toBeNear(
    [0, 1, 0, 3],
    0.02,
  );
  for (const shape of [0.4, 3]) {
    const draws = key.draw([100_000], (stream) => stream.gamma(shape));
    expect([moment(draws, 1), moment(draws, 2)]).toBeNear([shape, shape * (shape + 1)], 0.015);
  }
});

test("every permutation is equally likely, and stratified draws fill every stratum", () => {
  const counts = new Map();
  for (const i of range(0, 6000)) {
    const order = key.child(i).permutation(3).join();
    counts.set(order, (counts.get(order) ?? 0) + 1);
  }
  expect([...counts.values()]).toBeNear(Array(6).fill(1000), 0.1);
  expect([...key.stratified(8).data].map((u) => Math.floor(8 * u)).sort()).toEqual(range(0, 8));
});
