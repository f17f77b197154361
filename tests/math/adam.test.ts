import * as tf from "@tensorflow/tfjs-core";
import { compile } from "../../src/engine";
import { adamStep, initialAdam } from "../../src/math/adam";
import { ndarray } from "../../src/math/ndarray";

test("Adam follows TensorFlow.js's optimizer step for step", async () => {
  const loss = (x) => tf.sum(tf.mul(tf.pow(tf.sub(x, [1, -2, 0.5]), 4), [1, 100, 0.01]));
  using step = compile((x, state) => adamStep(x, tf.grad(loss)(x), state, { rate: 0.1 }));
  const reference = tf.variable(tf.zeros([3]));
  const optimizer = tf.train.adam(0.1, 0.9, 0.999, 1e-8);
  let current = { x: ndarray([0, 0, 0]), state: initialAdam([3]) };
  for (let k = 0; k < 20; k++) {
    current = await step(current.x, current.state);
    optimizer.minimize(() => loss(reference));
    expect(current.x).toBeNear(reference, 1e-4);
  }
});
