/**
 * Algorithm 2 of Gunn et al. (2026), "Latent Generative Models with Tunable Complexity". After each
 * reverse step to z′, whose fresh noise has the deviation s, a few Adam steps solve
 *
 *     min  −ln p(y | Dec v) + |v − z′|²/2s²
 *
 * with v and z′ scaled to unit variance. It needs no gradient of the denoiser.
 */
import * as tf from "@tensorflow/tfjs-core";
import { z } from "zod";
import { positiveInteger, positiveNumber } from "../../config";
import { adamStep, type AdamState } from "../../math/adam";
import { range } from "../../math/ndarray";
import { chooseK } from "../latent/choose-k";
import { latentDiffusionKeys, needsLatentDiffusion, solveInLatentSpace } from "../latent/diffusion";
import { misfit } from "../latent/misfit";
import { NOISE_KINDS } from "../noise";
import { defineSolver } from "../solver";

export interface ProximalProblem {
  /** The data term of each example, as [B]. */
  energy(v: tf.Tensor): tf.Tensor;
  anchor: tf.Tensor;
  variance: tf.Tensor | number;
}

/** Adam steps from `start` on energy(v) + |v − anchor|²/(2·variance). */
export function proximalSteps(
  { energy, anchor, variance }: ProximalProblem,
  start: tf.Tensor,
  { iterations, rate }: { iterations: number; rate: tf.Tensor | number },
): tf.Tensor {
  const fresh: AdamState = {
    first: tf.zerosLike(start),
    second: tf.zerosLike(start),
    steps: tf.scalar(0),
  };
  const slope = tf.grad((v) => tf.sum(energy(v)));
  return range(0, iterations).reduce(
    ({ x, state }) => {
      const gradient = tf.add(slope(tf.clone(x)), tf.div(tf.sub(x, anchor), variance));
      return adamStep(x, gradient, state, { rate });
    },
    { x: start, state: fresh },
  ).x;
}

/** s is 0 without fresh noise, and at the last step. */
const LEAST_VARIANCE = 1e-4;

export const solver = defineSolver({
  name: "latent-proximal",
  summary: "Latent diffusion, with a small optimisation towards the data after each step.",
  needs: { prior: "latent", operator: "differentiable", noise: NOISE_KINDS },
  options: z.strictObject({
    ...latentDiffusionKeys,
    iterations: positiveInteger.default(3).describe("Adam steps at each level."),
    rate: positiveNumber.default(0.02).describe("Their learning rate."),
    start: z
      .enum(["proposal", "estimate"])
      .default("proposal")
      .describe("Where they start: at z′, or at the denoiser's estimate."),
  }),
  objection: needsLatentDiffusion,
  prepare: (request) => chooseK(request),
  solve(request) {
    const { options } = request;
    return solveInLatentSpace(request, ({ state, proposal, evidence, decode }) => {
      const { sigma, next, clean } = state;
      const scale = tf.rsqrt(tf.add(tf.square(next), 1));
      const removed = tf.sub(1, tf.square(tf.div(next, sigma)));
      const fresh = tf.mul(tf.square(tf.mul(tf.mul(next, scale), options.eta)), removed);
      const problem: ProximalProblem = {
        energy: (v) => misfit(evidence, decode(v), options.tolerance),
        anchor: tf.mul(proposal, scale),
        variance: tf.maximum(fresh, LEAST_VARIANCE),
      };
      const start = options.start === "proposal" ? problem.anchor : clean;
      return tf.div(proximalSteps(problem, start, options), scale);
    });
  },
});
