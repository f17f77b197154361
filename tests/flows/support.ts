import { Key } from "../../src/math/random";
import { Weights } from "../../src/nn/weights";

/** Builds something, then fills its weights with noise, since most layers start as the identity. */
export function randomized(build, deviation = 0.3) {
  const weights = new Weights(Key.fromSeed(0));
  const built = build(weights);
  for (const parameter of weights.parameters) {
    parameter.set(
      Key.fromSeed(1).child(parameter.name).normal(parameter.variable.shape, deviation),
    );
  }
  return { weights, built, [Symbol.dispose]: () => weights[Symbol.dispose]() };
}
