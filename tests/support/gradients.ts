import * as tf from "@tensorflow/tfjs-core";
import { compile } from "../../src/engine";
import { map } from "../../src/math/ndarray";
import { Key } from "../../src/math/random";

const dot = (a, b) => a.data.reduce((total, value, i) => total + value * b.data[i], 0);

/**
 * Checks the compiled gradient of `f` in every argument against central differences: for a random
 * cotangent v and random directions u, ⟨∇⟨v, f⟩, u⟩ must equal the slope of ⟨v, f⟩ along u.
 */
export async function expectGradients(f, args, { step = 4e-3, tolerance = 1e-2, seed = 0 } = {}) {
  const key = Key.fromSeed(seed);
  using forward = compile(f);
  using backward = compile((v, ...xs) => tf.grads(f)(xs, v));
  const v = key.child("cotangent").normal((await forward(...args)).shape);
  const gradients = await backward(v, ...args);
  for (const [i, x] of args.entries()) {
    for (const trial of [0, 1]) {
      const u = key.child("direction", i, trial).uniform(x.shape, -1, 1);
      const at = async (t) => {
        const moved = map(x, (value, j) => value + t * u.data[j]);
        return dot(v, await forward(...args.with(i, moved)));
      };
      const slope = ((await at(step)) - (await at(-step))) / (2 * step);
      const scale = Math.sqrt(dot(gradients[i], gradients[i])) + 0.1;
      expect((dot(gradients[i], u) - slope) / scale).toBeNear(0, tolerance);
    }
  }
}
