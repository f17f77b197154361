/** The keys under `data` that describe a corrupted set. */
import { z } from "zod";
import { positiveInteger } from "../src/config";
import type { Dataset } from "../src/data/dataset";
import { suggest, UserError } from "../src/errors";
import { mixtureSchema } from "../src/inverse/separation/mixture";
import { datasetKeys } from "./load";
import { problemKeys } from "./problem";
import { cleanSchema } from "./source";

const measuredKeys = {
  measurements: problemKeys.measurements,
  operator: problemKeys.operator,
  noise: problemKeys.noise,
};

const signalKeys = {
  shape: z
    .array(positiveInteger)
    .min(1)
    .optional()
    .describe("One signal's shape, unless the operator tells."),
  kind: datasetKeys.kind,
  simulate: z
    .strictObject({
      ...datasetKeys,
      count: positiveInteger.optional().describe("Examples to measure; by default, all."),
    })
    .optional()
    .describe("Clean data to measure, in place of measurements. Training never sees it."),
};

const viewSchema = z.strictObject({
  ...measuredKeys,
  mixture: mixtureSchema.describe("The sources in this view, each with its weight."),
  count: positiveInteger
    .optional()
    .describe("Measurements to simulate; by default, an even share."),
});

export type ViewOptions = z.infer<typeof viewSchema>;
export type SignalOptions = z.infer<z.ZodObject<typeof signalKeys>>;

export const oneSourceSchema = z.strictObject({
  ...cleanSchema.shape,
  validation: cleanSchema.shape.validation.describe(
    "The share held out, where a loss is minimised.",
  ),
  ...measuredKeys,
  ...signalKeys,
  seed: z
    .int()
    .default(0)
    .describe("For random operators and simulated noise, as in a problem file."),
});

export const manySourcesSchema = oneSourceSchema.extend({
  views: z
    .array(viewSchema)
    .min(1)
    .optional()
    .describe("Sets of measurements, each with its mixture of sources."),
  sources: z
    .record(z.string(), z.strictObject(signalKeys))
    .optional()
    .describe("What is known of each source, by name."),
});

export type CorruptedKeys = z.infer<typeof manySourcesSchema>;

export function checkKeys(options: CorruptedKeys, dataset?: Dataset): void {
  const given = (["path", "name", "prior", "measurements", "simulate", "views"] as const).filter(
    (key) => options[key],
  );
  if (given.length > 1) throw new UserError(`data: give only one of ${given.join(" and ")}.`);
  if (given.length === 0 && !dataset) {
    throw new UserError(
      "data: give path or name for examples, or else measurements or simulate with an operator.",
    );
  }
  if (options.operator && (options.path || options.name || options.prior)) {
    throw new UserError(
      `data.${given[0]} is for examples as they are, and takes no operator. Name a file of ` +
        "measurements in data.measurements, or clean data to measure under data.simulate.",
    );
  }
  if (
    options.views &&
    (options.operator || options.noise.kind !== "gaussian" || options.noise.std > 0)
  ) {
    throw new UserError("data: with views, give operator and noise within each view.");
  }
  if (options.sources && !options.views) throw new UserError("data.sources needs data.views.");
}

/** The sources' names, in the order in which the views bring them in. */
export function namesIn(views: readonly ViewOptions[], described: object): string[] {
  const names = [...new Set(views.flatMap(({ mixture }) => Object.keys(mixture)))];
  const unused = Object.keys(described).find((name) => !names.includes(name));
  if (unused)
    throw new UserError(`data.sources.${unused} is in no view. ${suggest(unused, names)}`);
  const bad = names.find((name) => !/^\p{L}[\p{L}\p{N}_-]*$/u.test(name));
  if (bad !== undefined) {
    throw new UserError(
      `data.views: "${bad}" cannot name a source. Use a letter, then letters, digits, _ or -.`,
    );
  }
  const empty = views.findIndex(({ mixture }) => Object.keys(mixture).length === 0);
  if (empty >= 0) throw new UserError(`data.views.${empty}.mixture names no source.`);
  return names;
}
