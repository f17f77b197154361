/** Si, Bishop and Kuleshov (2022), "Autoregressive Quantile Flows for Predictive Uncertainty Estimation". */
import * as tf from "@tensorflow/tfjs-core";
import { z } from "zod";
import { type CleanData, cleanData } from "../../datasets/source";
import { positiveInteger, withDefaults } from "../../src/config";
import { type Batch, spreadBatch } from "../../src/data/examples";
import { columnNames, conditionSize, type DataSpec } from "../../src/data/spec";
import { UserError } from "../../src/errors";
import { type NdArray, range, reshape, sizeOf, sliceRows, takeRows } from "../../src/math/ndarray";
import type { Key } from "../../src/math/random";
import { normalQuantile } from "../../src/math/special";
import { clamp, quantile, sum } from "../../src/math/statistics";
import {
  calibrationChart,
  energyScore,
  forecastScores,
  PERCENTILES,
} from "../../src/metrics/forecast";
import type { ReportSection } from "../../src/metrics/section";
import { columnsOf } from "../../src/metrics/tails";
import { flowPrior } from "../../src/priors/flows/flow";
import * as maps from "../../src/priors/flows/maps";
import { type QuantilePrior, stepwiseQuantiles } from "../../src/priors/flows/predict";
import {
  coordinateLosses,
  type QuantileInputs,
  quantileFlow,
} from "../../src/priors/flows/quantile-flow";
import { lossStage, type Stage } from "../../src/training/stage";
import { dropCondition } from "../diffusion/denoising";
import { earlyStopping } from "./likelihood";
import { defineTrainer, type EvaluationContext, type StageContext } from "../trainer";

const MOST_VALUES = 1024;
const MOST_NAMED_COLUMNS = 8;

/** The last biases alone shape what all rows share, and the first column, so they move faster. */
const SHAPE_RATE = 15;

const share = z.number().min(0).lt(1);

const schema = z.strictObject({
  objective: z
    .enum(["quantile", "crps", "likelihood"])
    .default("quantile")
    .describe("Fit the quantile function, the CDF, or the density."),
  head: z
    .enum(["gaussian", "piecewise-linear", "monotone-network", "spline"])
    .default("monotone-network")
    .describe("The shape of each column's distribution."),
  knots: z.int().min(2).max(256).default(12).describe("The head's pieces, units or bins."),
  conditioner: z.enum(["masked", "recurrent"]).default("masked").describe("An MLP or an LSTM."),
  width: positiveInteger.optional().describe("Units in each hidden layer."),
  depth: positiveInteger.optional().describe("Hidden layers."),
  dropout: share.default(0).describe("The share of the last hidden layer dropped in training."),
  conditionDropout: share
    .optional()
    .describe("How often the condition is hidden. By default 0.1 for labels alone, else 0."),
});

type Model = z.infer<typeof schema>;

/** Location and scale, then a shape whose cheap direction is the one that training uses. */
function headOf({ head, knots, objective }: Model): maps.MonotoneMap {
  if (head === "gaussian") return maps.affineMap();
  const shape = {
    "piecewise-linear": maps.piecewiseLinearMap(knots, 2.5),
    "monotone-network": maps.monotoneNetworkMap(knots),
    spline: maps.splineMap({ bins: knots, bound: 3, freeTails: true }),
  }[head];
  const steps = [maps.affineMap(), objective === "quantile" ? maps.inverted(shape) : shape];
  // The network's tails share one slope, so a few straight pieces let the two differ.
  if (head === "monotone-network") steps.push(maps.inverted(maps.piecewiseLinearMap(5, 3, 1.2)));
  return maps.chainMaps(steps);
}

function checkCondition(spec: DataSpec, condition?: NdArray): void {
  const classes = spec.classes?.length ?? 0;
  const first = condition ? sliceRows(condition, 0, 1).data : new Float32Array(conditionSize(spec));
  const missing = [
    ...(classes > 0 && sum(first.subarray(0, classes)) === 0 ? ["a label"] : []),
    ...(spec.contextColumns && first.at(-1) === 0 ? spec.contextColumns : []),
  ];
  if (missing.length === 0) return;
  throw new UserError(
    `This prior must be given: ${missing.join(", ")}. To make that optional, train it with ` +
      "model.conditionDropout: 0.1.",
  );
}

/** One fixed interval for each column, a margin wider than its data. */
function windowsOf(data: CleanData): { low: number; width: number }[] {
  const { x } = spreadBatch(data.train, 20_000);
  return columnsOf(reshape(x, [x.shape[0], sizeOf(data.spec.shape)])).map((values) => {
    const [low, high] = [quantile(values, 0), quantile(values, 1)];
    return { low: low - 1, width: high - low + 2 };
  });
}

function stageOf(context: StageContext<Model, CleanData, QuantilePrior>): Stage {
  const { prior, model, data, weights } = context;
  const { objective, conditionDropout = 0 } = model;
  const size = sizeOf(data.spec.shape);
  const windows = objective === "crps" ? windowsOf(data) : undefined;
  // Several stratified probes of each value share one pass of the conditioner.
  const strata = clamp(Math.round(32 / size), 1, 8) * (windows ? 4 : 1);
  const drawProbes = (count: number, key: Key): NdArray =>
    key.draw([count, strata, size], (stream, i) => {
      const level = ((Math.floor(i / size) % strata) + stream.uniform()) / strata;
      const window = windows?.[i % size];
      return window ? window.low + level * window.width : normalQuantile(level);
    });
  return lossStage<Batch, QuantileInputs>({
    name: objective,
    parameters: weights.parameters,
    train: data.train,
    validation: data.validation,
    rateFactor: ({ name }) => (name === "output.bias" ? SHAPE_RATE : 1),
    inputs: ({ x, condition }, key, { training }) => ({
      x,
      context: dropCondition(condition, conditionDropout, key),
      keep: training ? prior.drawKeep(x.shape[0], key.child("keep")) : undefined,
      probes: objective === "likelihood" ? undefined : drawProbes(x.shape[0], key.child("probes")),
    }),
    loss: (inputs) =>
      tf.mean(
        tf.mul(coordinateLosses(prior, objective, inputs), windows?.map((w) => w.width) ?? 1),
      ),
  });
}

async function evaluate(
  context: EvaluationContext<Model, QuantilePrior>,
): Promise<ReportSection[]> {
  const { prior, rows, batch, key } = context;
  const size = sizeOf(prior.spec.shape);
  const count = Math.min(batch.x.shape[0], Math.ceil(100_000 / size));
  const [x, condition] = [
    sliceRows(batch.x, 0, count),
    batch.condition && sliceRows(batch.condition, 0, count),
  ];
  const predicted = await stepwiseQuantiles(prior, { x, condition }, PERCENTILES);
  const quantiles = reshape(predicted, [count * size, PERCENTILES.length]);
  const observed = reshape(sliceRows(rows.values, 0, count), [count * size]);
  const all = range(0, count * size);
  const groups: [string, number[]][] =
    size > MOST_NAMED_COLUMNS
      ? [["all columns", all]]
      : columnNames(prior.spec).map((name, j) => [name, all.filter((i) => i % size === j)]);
  const scored = groups.map(([name, cells]) => ({
    name,
    ...forecastScores(takeRows(quantiles, cells).data, takeRows(observed, cells).data),
  }));
  const figures: Record<string, number> = {};
  for (const { name, coverage, ...scores } of scored) {
    for (const [figure, value] of Object.entries(scores)) {
      figures[scored.length > 1 ? `${figure} (${name})` : figure] = value;
    }
  }
  if (size > 1) {
    const draws: NdArray[] = [];
    for (const k of range(0, 4)) {
      draws.push(await prior.sample({ count, key: key.child(k), condition, options: {} }));
    }
    figures.energyScore = energyScore(draws, x);
  }
  const note =
    "Each column is predicted from those before it, and scored in its own units. The energy " +
    "score judges whole standardised rows. Lower is better.";
  const chart = calibrationChart(new Map(scored.map(({ name, coverage }) => [name, coverage])));
  return [{ title: "Predictions", note, figures, charts: [chart] }];
}

export const trainer = defineTrainer({
  name: "quantile-flow",
  summary: "A learned quantile function for each column: a generator, regressor or forecaster.",
  model: schema,
  data: cleanData(),
  conditional: true,
  complete(model, { spec }) {
    const size = sizeOf(spec.shape);
    if (size > MOST_VALUES) {
      throw new UserError(
        `The trainer quantile-flow draws one value at a time, for up to ${MOST_VALUES} an example; ` +
          `these have ${size}. Use flow-matching or ddpm.`,
      );
    }
    const recurrent = model.conditioner === "recurrent";
    const defaults = {
      width: recurrent ? 40 : size === 1 ? 64 : clamp(4 * size, 128, MOST_VALUES),
      depth: recurrent ? 1 : 3,
      conditionDropout: spec.classes && !spec.contextColumns ? 0.1 : 0,
    };
    return withDefaults<Partial<Model>, Model>(defaults, model);
  },
  settings: (_, { spec, train }) => ({
    ...earlyStopping(sizeOf(spec.shape) > 16 ? 4000 : 6000, train.count),
    // These losses hardly feel the tails, so on a large table chance would choose the best weights.
    ...(train.count >= 500 * sizeOf(spec.shape) + 1500 && { patience: 0 }),
    batchSize: sizeOf(spec.shape) > 16 ? 64 : 128,
    learningRate: 3e-3,
  }),
  build(model, spec, weights): QuantilePrior {
    const { conditioner, width, depth, dropout, conditionDropout } = model;
    const flow = quantileFlow(weights, {
      size: sizeOf(spec.shape),
      head: headOf(model),
      conditioner,
      hidden: Array<number>(depth!).fill(width!),
      contextSize: conditionSize(spec),
      dropout,
    });
    const prior = flowPrior(flow, spec, weights);
    const check = (condition?: NdArray): void => {
      if (!conditionDropout) checkCondition(spec, condition);
    };
    return {
      ...flow,
      ...prior,
      checkCondition: check,
      async sample(request) {
        check(request.condition);
        return prior.sample(request);
      },
      generator: {
        ...prior.generator,
        generate(noise, condition) {
          if (!condition) check();
          return prior.generator.generate(noise, condition);
        },
      },
    };
  },
  stages: (context) => [stageOf(context)],
  evaluate,
});
