/** What nested-vae, nested-flow and nested-ldm share. */
import { z } from "zod";
import type { CleanData } from "../../datasets/source";
import { withDefaults } from "../../src/config";
import type { Rows } from "../../src/data/dataset";
import type { DataSpec } from "../../src/data/spec";
import { UserError } from "../../src/errors";
import { encodeRows } from "../../src/formats/picture";
import { type NdArray, range, sizeOf, sliceRows } from "../../src/math/ndarray";
import { clamp, sum } from "../../src/math/statistics";
import { type PrefixError, prefixErrorChart, relativeError } from "../../src/metrics/complexity";
import type { ReportSection } from "../../src/metrics/section";
import { constant, type Weights } from "../../src/nn/weights";
import {
  type Nesting,
  prefixLadder,
  prefixProbabilities,
  prefixSampler,
} from "../../src/priors/nested/nesting";
import { reconstruct } from "../../src/priors/nested/priors";
import type { Prior } from "../../src/priors/prior";
import type { NestedDropout } from "./autoencoding";

export const nestedKeys = {
  nested: z.boolean().default(true).describe("Nested dropout; without it, the ordinary model."),
  law: z
    .union([z.enum(["geometric", "uniform", "log-uniform"]), z.array(z.number().min(0))], {
      error: "give geometric, uniform, log-uniform, or a list with a weight for each k.",
    })
    .default("geometric")
    .describe("The law of k in training: a name, or a weight for each k."),
  rate: z.number().gt(0).lt(1).optional().describe("The geometric law's p; by default 4/size."),
  dropWeight: z.number().min(0).optional().describe("The weight of the truncated code's error."),
  keepExamples: z
    .int()
    .min(0)
    .optional()
    .describe("Held-out examples stored in the checkpoint, on which solvers choose k."),
};

export type NestedOptions = z.infer<z.ZodObject<typeof nestedKeys>>;

const HELD_OUT = "held_out";

/** Fills in the defaults for a code of `size` coordinates. */
export function completeNested<Model extends NestedOptions>(
  model: Model,
  { spec, validation }: CleanData,
  { size, dropWeight }: { size: number; dropWeight: number },
): Model {
  const { law } = model;
  if (typeof law !== "string" && (law.length !== size || sum(law) === 0)) {
    throw new UserError(`model.law needs ${size} weights, one for each k, and not all zero.`);
  }
  const wanted = model.keepExamples ?? clamp(Math.floor(2 ** 14 / sizeOf(spec.shape)), 12, 256);
  const keepExamples = Math.min(wanted, validation?.count ?? 0);
  const defaults = { rate: Math.min(0.5, 4 / size), dropWeight };
  return { ...withDefaults<Partial<NestedOptions>, Model>(defaults, model), keepExamples };
}

export function dropoutOf(model: NestedOptions, { shape }: Nesting): NestedDropout | undefined {
  if (!model.nested) return undefined;
  const draw = prefixSampler(prefixProbabilities(model.law, sizeOf(shape), model.rate!));
  return { weight: model.dropWeight!, draw };
}

/** Makes room among the weights for the held-out examples, so that they travel with a step folder. */
export function keptWithPrior(
  { nested, keepExamples }: NestedOptions,
  spec: DataSpec,
  weights: Weights,
): Pick<Nesting, "ordered" | "heldOut"> {
  const stored = keepExamples
    ? weights.addFixed(HELD_OUT, [keepExamples, ...spec.shape], constant(0))
    : undefined;
  return { ordered: nested, heldOut: () => stored?.get() };
}

/** Fills that room, once: stages are made again to resume, and to evaluate on other data. */
export function storeHeldOut(weights: Weights, { validation }: CleanData): void {
  const stored = weights.parameters.find(({ name }) => name === HELD_OUT);
  if (!stored || !validation || stored.get().data.some((value) => value !== 0)) return;
  const rows = range(0, stored.variable.shape[0]).map((i) => i % validation.count);
  stored.set(validation.batch(Int32Array.from(rows)).x);
}

/** For `Trainer.inherit`: held-out examples belong to the old data, so they stay behind. */
export const withoutHeldOut = {
  rename: (name: string): string | undefined => (name === HELD_OUT ? undefined : name),
  fresh: [HELD_OUT],
};

const SHOWN = 12;

/** Reconstructions of held-out examples at growing k. */
export async function evaluateNested({
  prior,
  rows: { values },
}: {
  prior: Prior;
  rows: Rows;
}): Promise<ReportSection[]> {
  const { spec } = prior;
  const errors: PrefixError[] = [];
  const shown: Record<string, NdArray> = { original: sliceRows(values, 0, SHOWN) };
  for (const k of prefixLadder(prior.latent!.shape)) {
    const restored = await reconstruct(prior, values, k);
    errors.push({ k, error: relativeError(restored, values, spec) });
    shown[`k = ${k}`] = sliceRows(restored, 0, SHOWN);
  }
  const unit = spec.kind === "image" ? "pixel values" : "units of the data's deviation";
  return [
    {
      title: "Reconstruction at growing k",
      note: `Examples are encoded, cut to k coordinates and decoded. Errors are in ${unit}.`,
      figures: Object.fromEntries(errors.map(({ k, error }) => [`rmseAtK${k}`, error])),
      charts: [prefixErrorChart("Reconstruction of held-out examples", errors)],
      pictures: spec.kind === "image" ? { Reconstructions: await encodeRows(shown) } : undefined,
    },
  ];
}
