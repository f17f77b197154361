/**
 * Song et al. (2021), "Score-Based Generative Modeling through Stochastic Differential Equations",
 * and Karras et al. (2022), "Elucidating the Design Space of Diffusion-Based Generative Models".
 */
import { z } from "zod";
import { cleanData } from "../datasets/source";
import { positiveNumber } from "../src/config";
import { UserError } from "../src/errors";
import { completeNetwork } from "../src/nn/network";
import { type Diffusion, edmDiffusion, veDiffusion, vpDiffusion } from "../src/priors/diffusion";
import {
  denoisingKeys,
  denoisingStage,
  diffusionPrior,
  networkSettings,
  predictionKey,
} from "./denoising";
import { defineTrainer } from "./trainer";

const schema = z.strictObject({
  ...denoisingKeys,
  sde: z.enum(["vp", "ve", "edm"]).default("edm").describe("The forward process."),
  prediction: predictionKey.default("v").describe("VP and VE: what the network predicts."),
  betaMin: positiveNumber.default(0.1).describe("VP: β at time 0."),
  betaMax: positiveNumber.default(20).describe("VP: β at time 1."),
  sigmaMin: positiveNumber.default(0.002).describe("VE and EDM: the lowest noise level."),
  sigmaMax: positiveNumber.default(80).describe("VE and EDM: the highest noise level."),
  sigmaData: positiveNumber
    .optional()
    .describe("EDM: the data's deviation; 0.5 for images, else 1."),
});

function diffusionOf(model: z.infer<typeof schema>): Diffusion {
  const { sde, prediction, betaMin, betaMax, sigmaMin, sigmaMax, sigmaData } = model;
  if (sde === "vp") return vpDiffusion(betaMin, betaMax, prediction);
  if (sde === "ve") return veDiffusion(sigmaMin, sigmaMax, prediction);
  return edmDiffusion(sigmaMin, sigmaMax, sigmaData!);
}

export const trainer = defineTrainer({
  name: "score",
  summary: "Score-based diffusion in continuous time: VP, VE or EDM.",
  model: schema,
  data: cleanData(),
  conditional: true,
  complete(model, { spec }) {
    if (model.sigmaMin >= model.sigmaMax)
      throw new UserError("model.sigmaMin must be below model.sigmaMax.");
    if (model.betaMin > model.betaMax)
      throw new UserError("model.betaMin must not exceed model.betaMax.");
    const sigmaData = model.sigmaData ?? (spec.kind === "image" ? 0.5 : 1);
    return completeNetwork({ ...model, sigmaData }, spec.shape);
  },
  settings: networkSettings,
  build: (model, spec, weights) => diffusionPrior(diffusionOf(model), model, spec, weights),
  stages: ({ prior: { denoiser }, model: { conditionDropout }, data, weights }) => [
    denoisingStage({ denoiser, weights, data, conditionDropout }),
  ],
});
