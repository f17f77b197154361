import * as tf from "@tensorflow/tfjs-core";
import { Matrix, SingularValueDecomposition } from "ml-matrix";
import { compile } from "../../src/engine";
import { map, ndarray, zeros } from "../../src/math/ndarray";
import { Key } from "../../src/math/random";
import { constant, Weights } from "../../src/nn/weights";
import { muonDirections } from "../../src/training/muon";
import { completeSettings } from "../../src/training/settings";
import { lossStage } from "../../src/training/stage";
import { stepperFor } from "../../src/training/stepper";

const key = Key.fromSeed(0);

/** The iteration acts on each singular value alone, so an SVD gives its result exactly. */
function expectedDirection({ data, shape }) {
  const columns = shape.at(-1);
  const matrix = Matrix.from1DArray(data.length / columns, columns, [...data]);
  const svd = new SingularValueDecomposition(matrix, { autoTranspose: true });
  const values = svd.diagonal.map((value) => {
    let s = value / matrix.norm();
    for (let i = 0; i < 5; i++) s = 3.4445 * s - 4.775 * s ** 3 + 2.0315 * s ** 5;
    return 0.2 * Math.sqrt(Math.max(matrix.rows, columns)) * s;
  });
  const left = svd.leftSingularVectors.mmul(Matrix.diag(values));
  return left.mmul(svd.rightSingularVectors.transpose()).to1DArray();
}

test("directions agree with the SVD, for tall, wide and ill-conditioned matrices and filters", async () => {
  const momenta = [
    key.child(0).normal([40, 16], 1e-6),
    key.child(1).normal([16, 24], 100),
    key.child(2).normal([3, 3, 4, 20]),
    map(key.child(3).normal([16, 16]), (value, i) => value * 0.5 ** (i % 16)),
  ];
  using directions = compile(muonDirections);
  const found = await directions(momenta);
  momenta.forEach((momentum, i) =>
    expect(found[i].data).toBeNear(expectedDirection(momentum), 1e-3),
  );
  expect((await directions([zeros([16, 16])]))[0]).toEqual(zeros([16, 16]));
});

test("a muon step orthogonalises a matrix's gradient, and gives a thin one AdamW's step", async () => {
  const weights = new Weights(key);
  const slopes = [key.child("wide").normal([16, 20]), key.child("thin").normal([2, 20])];
  const parameters = slopes.map(({ shape }, i) => weights.add(`w${i}`, shape, constant(0)));
  const stage = lossStage({
    name: "fit",
    parameters,
    train: { count: 1, batch: () => ({}) },
    inputs: () => slopes,
    loss: (given) => tf.addN(given.map((slope, i) => tf.sum(tf.mul(slope, parameters[i].read())))),
  });
  const settings = completeSettings({ optimizer: "muon", learningRate: 1, warmup: 0 }, {});
  using stepper = await stepperFor(stage, settings, key);
  await stepper.step(0);
  const steps = parameters.map((parameter) => map(parameter.get(), (value) => -value).data);
  expect(steps[0]).toBeNear(expectedDirection(slopes[0]), 1e-3);
  expect(steps[1]).toBeNear(ndarray(slopes[1].data.map(Math.sign)).data, 1e-3);
});
