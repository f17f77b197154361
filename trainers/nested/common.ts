/** The keys that the nested trainers share, and the held-out examples that they store. */
import { z } from "zod";
import type { CleanData } from "../../datasets/source";
import { withDefaults } from "../../src/config";
import type { DataSpec } from "../../src/data/spec";
import { UserError } from "../../src/errors";
import { range, sizeOf } from "../../src/math/ndarray";
import { clamp, sum } from "../../src/math/statistics";
import { constant, type Weights } from "../../src/nn/weights";
import { type Nesting, prefixProbabilities, prefixSampler } from "../../src/priors/nested/nesting";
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
