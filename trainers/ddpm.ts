/** Ho, Jain and Abbeel (2020), "Denoising Diffusion Probabilistic Models". */
import { z } from "zod";
import { cleanData } from "../datasets/source";
import { completeNetwork } from "../src/nn/network";
import { discreteDiffusion } from "../src/priors/diffusion";
import { cosineBetas, linearBetas, sigmasOf } from "../src/priors/schedules";
import {
  denoisingKeys,
  denoisingStage,
  diffusionPrior,
  networkSettings,
  predictionKey,
} from "./denoising";
import { defineTrainer } from "./trainer";

const beta = z.number().gt(0).lt(1);

export const trainer = defineTrainer({
  name: "ddpm",
  summary: "Denoising diffusion on a fixed ladder of timesteps.",
  model: z.strictObject({
    ...denoisingKeys,
    prediction: predictionKey.default("v"),
    schedule: z.enum(["linear", "cosine"]).default("cosine").describe("How the noise grows."),
    timesteps: z.int().min(2).default(1000).describe("The number of noise levels."),
    betaStart: beta.default(1e-4).describe("The linear schedule's first β."),
    betaEnd: beta.default(0.02).describe("The linear schedule's last β."),
  }),
  data: cleanData(),
  conditional: true,
  complete: (model, { spec }) => completeNetwork(model, spec.shape),
  settings: networkSettings,
  build(model, spec, weights) {
    const { schedule, timesteps, betaStart, betaEnd, prediction } = model;
    const betas =
      schedule === "cosine" ? cosineBetas(timesteps) : linearBetas(timesteps, betaStart, betaEnd);
    return diffusionPrior(discreteDiffusion(sigmasOf(betas), prediction), model, spec, weights);
  },
  stages: ({ prior: { denoiser }, model: { conditionDropout }, data, weights }) => [
    denoisingStage({ denoiser, weights, data, conditionDropout }),
  ],
});
