/**
 * Decomposed diffusion sampling: a few conjugate-gradient steps move each estimate D towards the
 * data, and DDIM carries on from the result u with the network's own ε.
 *
 *     (AᵀA + I/γ)(u − D) = Aᵀ(y − A D),   with 1/γ = 0 when there is no noise
 *
 * @see Chung, Lee and Ye (2023), "Fast Diffusion Sampler for Inverse Problems by Geometric Decomposition".
 */
import * as tf from "@tensorflow/tfjs-core";
import { z } from "zod";
import { positiveInteger, probability } from "../../config";
import { conjugateGradient } from "../../math/conjugate-gradient";
import { clipToBounds } from "../../samplers/diffusion";
import { initialState, reverseDiffusion } from "../../samplers/reverse";
import { renoise } from "../../samplers/steps";
import { defineSolver, type Observed } from "../solver";

export const solver = defineSolver({
  name: "dds",
  summary: "Conjugate gradients inside DDIM; fast, and needs no gradients.",
  needs: { prior: "denoiser", operator: "linear", noise: ["gaussian"] },
  options: z.strictObject({
    steps: positiveInteger.default(50).describe("Noise levels to visit."),
    iterations: positiveInteger.default(5).describe("Conjugate-gradient steps at each level."),
    eta: probability.default(1).describe("DDIM's share of fresh noise."),
  }),
  solve({ prior: { denoiser }, noise, options, count, observed, forward, key, onProgress }) {
    const levels = denoiser.schedule.levels(options.steps);
    return reverseDiffusion<Observed>({
      denoise: (x, sigma, { condition }) =>
        clipToBounds(denoiser, denoiser.denoise(x, sigma, condition)),
      step: {
        draws: 1,
        advance(state, given) {
          const { predict, apply, adjoint } = forward(given);
          // 1/γ weighs the noise against the estimate's variance, σ²/(1 + σ²) for unit data.
          const ridge = tf.mul(tf.add(tf.pow(state.sigma, -2), 1), noise.std ** 2);
          const normal = (v: tf.Tensor): tf.Tensor => tf.add(adjoint(apply(v)), tf.mul(v, ridge));
          const misfit = adjoint(tf.sub(given.y, predict(state.clean)));
          const clean = tf.add(state.clean, conjugateGradient(normal, misfit, options.iterations));
          return { x: renoise(state, clean, options.eta), clean };
        },
      },
      inputs: observed,
      levels,
      start: initialState(key, [count, ...denoiser.shape], levels[0]),
      key,
      onProgress,
    });
  },
});
