/**
 * Diffusion posterior sampling: an ancestral step, then a step down the gradient of the residual,
 * taken through the denoiser. In the variance-preserving state x̃ = x/√(1 + σ²):
 *
 *     x̃′ = DDPM(x̃) − ζ ∇ ‖y − A(D(x̃))‖
 *
 * The residual is divided by the operator's norm (in a table, by each measurement's gain), so that
 * ζ means the same in any units. A fixed ζ goes on to fit the noise, so the default step is never
 * longer than that of the Gaussian likelihood itself, (σ² − σ′²) ∇‖y − A(D)‖²/2s².
 *
 * @see Chung et al. (2023), "Diffusion Posterior Sampling for General Noisy Inverse Problems".
 */
import * as tf from "@tensorflow/tfjs-core";
import { z } from "zod";
import { positiveInteger } from "../../config";
import { dotEach, forEachExample, scaleEach } from "../../engine";
import { map, reshape } from "../../math/ndarray";
import type { StepState } from "../../samplers/reverse";
import { renoise } from "../../samplers/steps";
import { evenNoise, guidedDiffusion, hasOwnGains } from "../data-step";
import { noiseVariance } from "../likelihood";
import { NOISE_KINDS } from "../noise";
import { operatorNorm } from "../probe";
import { defineSolver, type Observed } from "../solver";

/** By default, the steps add up to this many times the length of what is measured. */
const TRAVEL = 10;

export const solver = defineSolver({
  name: "dps",
  summary: "Follows the residual's gradient through the denoiser; takes nonlinear operators.",
  needs: { prior: "denoiser", operator: "differentiable", noise: NOISE_KINDS },
  options: z.strictObject({
    steps: positiveInteger.default(200).describe("Noise levels to visit."),
    scale: z
      .number()
      .min(0)
      .optional()
      .describe("ζ; by default it follows the steps and the measurements."),
  }),
  orthogonalRows: () => true,
  async solve(request) {
    const { prior, operator, noise, options, observed, count, forward } = request;
    const levels = prior.denoiser.schedule.levels(options.steps);
    const mixed = hasOwnGains(observed);
    const size = mixed
      ? observed.gain
      : await operatorNorm(operator, prior.spec.normalization, observed.parameters, count);
    const extra = { size: map(reshape(size, observed.gain.shape), (value) => value || 1) };
    const norm = (v: tf.Tensor): tf.Tensor => tf.sqrt(dotEach(v, v));

    const advance = (state: StepState, given: Observed & { size: tf.Tensor }): { x: tf.Tensor } => {
      const { predict, seen = 1 } = forward(given);
      const variance = noiseVariance(noise, given.y);
      const unit = mixed
        ? tf.mul(given.size, tf.sqrt(tf.add(tf.square(tf.div(tf.sqrt(variance), given.size)), 1)))
        : tf.div(given.size, tf.sqrt(evenNoise(variance).weights));
      const distance = (x: tf.Tensor): tf.Tensor => {
        const clean = prior.denoiser.denoise(x, forEachExample(state.sigma, x), given.condition);
        return norm(tf.div(tf.sub(given.y, predict(clean)), unit));
      };
      const { value, grad } = tf.valueAndGrad(distance)(tf.clone(state.x), tf.ones([count]));
      const [here, next] = [state.sigma, state.next].map((sigma) => tf.add(tf.square(sigma), 1));
      const toState = tf.sqrt(tf.mul(here, next));

      const measured = tf.mul(tf.onesLike(given.y), seen);
      const zeta = tf.mul(norm(tf.mul(measured, tf.div(given.gain, unit))), TRAVEL / levels.length);
      const noiseLevel = tf.div(
        norm(tf.mul(measured, tf.div(tf.sqrt(variance), unit))),
        tf.maximum(norm(measured), 1),
      );
      const bayes = tf.div(tf.mul(tf.sub(here, next), value), tf.add(tf.square(noiseLevel), 1e-12));
      const length =
        options.scale === undefined
          ? tf.minimum(tf.mul(zeta, toState), bayes)
          : tf.mul(toState, options.scale);
      return { x: tf.sub(renoise(state, state.clean, 1), scaleEach(length, grad)) };
    };
    return guidedDiffusion(request, levels, advance, extra);
  },
});
