/** The short horizon of `score`: its keys, and the stages that learn it and fit its start. */
import * as tf from "@tensorflow/tfjs-core";
import { z } from "zod";
import type { CleanData } from "../../datasets/source";
import { positiveInteger, positiveNumber } from "../../src/config";
import { type Batch, inferenceBatches, mapBatches } from "../../src/data/examples";
import { conditionSize, type DataSpec } from "../../src/data/spec";
import { UserError } from "../../src/errors";
import { throughPoints } from "../../src/math/interpolate";
import { takeRows } from "../../src/math/ndarray";
import { constant, type Parameter, type Weights } from "../../src/nn/weights";
import type { Transform } from "../../src/priors/flows/transforms";
import { glow } from "../../src/priors/horizon/glow";
import { type Horizon, toHorizon } from "../../src/priors/horizon/horizon";
import { buildMixture, type Mixture } from "../../src/priors/horizon/mixture";
import { firstStatistics, fitSubspace, updateMixture } from "../../src/priors/horizon/mixture-fit";
import { flowLogDensityAt, flowStart, plainStart } from "../../src/priors/horizon/start";
import type { NetworkDenoiser } from "../../src/priors/diffusion";
import { lossStage, type Stage, updateStage } from "../../src/training/stage";
import { affordable, evenlySpaced } from "../processes/common";
import type { StageContext } from "../trainer";

const startSchema = z.strictObject({
  kind: z
    .enum(["mixture", "flow", "noise"])
    .default("mixture")
    .describe("A Dirichlet-process mixture, Glow, or the usual Gaussian."),
  fit: z
    .enum(["concurrent", "sequential"])
    .default("concurrent")
    .describe("Fit it to the data with noise added, or as the trained ODE carries them."),
  examples: positiveInteger.default(8192).describe("The most examples kept for the fit."),
  components: positiveInteger.default(32).describe("Mixture: the most components."),
  rank: positiveInteger
    .default(48)
    .describe("Mixture: principal directions with full covariances."),
  concentration: positiveNumber.default(1).describe("Mixture: larger favours more components."),
  iterations: positiveInteger.default(40).describe("Mixture: variational updates."),
  depth: positiveInteger.default(4).describe("Flow: steps at each scale."),
  width: positiveInteger.default(64).describe("Flow: hidden channels or units."),
  steps: positiveInteger.optional().describe("Flow: its updates, in place of train.steps."),
});

export const horizonKeys = {
  horizon: z.number().min(0.01).max(1).optional().describe("T: the time at which to stop; else 1."),
  learnHorizon: z
    .boolean()
    .optional()
    .describe("Move T up the ELBO's gradient, from model.horizon or 0.5."),
  start: startSchema.optional().describe("Where sampling starts; a mixture if T is below 1."),
  freezeNetwork: z
    .boolean()
    .optional()
    .describe("Keep the network of initFrom as it is; the default when shortening its horizon."),
};

export type HorizonOptions = z.infer<z.ZodObject<typeof horizonKeys>>;

export function completeHorizon<Model extends HorizonOptions>(model: Model, spec: DataSpec): Model {
  const { learnHorizon, horizon = learnHorizon ? 0.5 : 1 } = model;
  if (horizon === 1 && !learnHorizon && !model.start) return model;
  if (learnHorizon && horizon === 1) {
    throw new UserError("model.horizon must be below 1 to be learned. Remove it to begin at 0.5.");
  }
  const start = model.start ?? startSchema.parse({});
  if (start.kind !== "noise" && conditionSize(spec) > 0) {
    throw new UserError(
      "A fitted start knows no labels or conditioning columns, so samples would ignore them. " +
        "Remove them from data, or remove model.horizon and model.start.",
    );
  }
  return { ...model, horizon, start };
}

export interface TrainableHorizon extends Horizon {
  readonly network: NetworkDenoiser;
  /** ln(T/(1 − T)), if T is learned. */
  readonly logit?: Parameter;
  readonly flow?: Transform;
}

/** A learned horizon stays above this. */
const SHORTEST = 0.01;

/** `firstTime` is the time of the schedule's lowest level. */
export function buildHorizon(
  network: NetworkDenoiser,
  { horizon = 1, learnHorizon, start }: HorizonOptions,
  weights: Weights,
  firstTime: number,
): TrainableHorizon {
  const { shape, schedule } = network;
  const logit = learnHorizon
    ? weights.add("horizon.logit", [1], constant(Math.log(horizon / (1 - horizon))))
    : undefined;
  const time = (): number =>
    logit ? Math.max(SHORTEST, 1 / (1 + Math.exp(-logit.get().data[0]))) : horizon;
  const curve = throughPoints(schedule.levels(2001).reverse());
  const shareAt = (t: number): number => Math.max(0, t - firstTime) / (1 - firstTime);
  const plainVariance = schedule.signalScale(1) < 1 ? 1 : 0;
  const fitted = start?.kind === "noise" ? undefined : start;
  const mixture = fitted && buildMixture(weights.scope("start.mixture"), shape, fitted);
  const flow =
    fitted?.kind === "flow" ? glow(weights.scope("start.flow"), shape, fitted) : undefined;
  return {
    network,
    logit,
    time,
    level: (t) => curve(shareAt(t)),
    along: (share) => curve(share * shareAt(time())),
    plainVariance,
    mixture,
    flow,
    start: flow ? flowStart(flow) : (mixture ?? plainStart(plainVariance)),
  };
}

type StartOptions = z.infer<typeof startSchema>;
type Context = Pick<
  StageContext<unknown, CleanData, unknown>,
  "data" | "state" | "weights" | "reporter"
>;

/** The names under which the stages hand arrays on. */
const [EXAMPLES, POINTS, STATISTICS] = ["start.examples", "start.points", "start.statistics"];

/** Noise makes new points of the same examples, but the ODE does not. */
function keptCount({ fit, examples }: StartOptions, { spec, train }: CleanData): number {
  return affordable(spec.shape, fit === "sequential" ? Math.min(examples, train.count) : examples);
}

function examplesStage(horizon: Horizon, options: StartOptions, context: Context): Stage {
  const { data, state, reporter } = context;
  return updateStage({
    name: "examples at the horizon",
    settings: { steps: 1 },
    async update(_, key) {
      const { x } = evenlySpaced(data.train, keptCount(options, data));
      const progress = reporter.start(options.fit, x.shape[0]);
      const moved = await mapBatches(
        inferenceBatches(x.shape[0], data.spec.shape),
        async (rows) => {
          const part = await toHorizon(horizon, takeRows(x, rows), options.fit, key.child(rows[0]));
          progress.update(rows[0] + rows.length);
          return part;
        },
      );
      progress.finish();
      state.set(EXAMPLES, moved);
      return { figures: {} };
    },
  });
}

function mixtureStage(
  horizon: Horizon & { mixture: Mixture },
  options: StartOptions,
  { state }: Context,
): Stage {
  const { stored } = horizon.mixture;
  const store = (arrays: object): void =>
    Object.entries(arrays).forEach(([name, array]) =>
      stored[name as keyof typeof stored].set(array),
    );
  return updateStage({
    name: "mixture",
    settings: { steps: options.iterations },
    async update(step, key) {
      const sigma = horizon.along(1);
      if (step === 0) {
        const fit = { rank: stored.basis.variable.shape[1]!, sigma, key: key.child("basis") };
        const { points, ...subspace } = await fitSubspace(state.get(EXAMPLES)!, fit);
        store(subspace);
        state.set(POINTS, points);
        state.set(STATISTICS, await firstStatistics(points, options.components, key));
        if (options.kind !== "flow" || options.fit === "concurrent") state.delete(EXAMPLES);
      }
      const next = await updateMixture(state.get(POINTS)!, state.get(STATISTICS)!, {
        ...options,
        sigma,
      });
      store(next.components);
      state.set(STATISTICS, next.statistics);
      if (step === options.iterations - 1)
        [POINTS, STATISTICS].forEach((name) => state.delete(name));
      return { figures: { loss: -next.fit } };
    },
  });
}

function flowStage(horizon: TrainableHorizon, options: StartOptions, context: Context): Stage {
  const { data, state, weights } = context;
  const concurrent = options.fit === "concurrent";
  const kept = {
    count: keptCount(options, data),
    batch: (indices: Int32Array) => ({ x: takeRows(state.get(EXAMPLES)!, indices) }),
  };
  return lossStage<Batch, { x: tf.Tensor; scale: tf.Tensor }>({
    name: "flow",
    settings: { steps: options.steps },
    parameters: weights.scope("start.flow").parameters,
    train: concurrent ? data.train : kept,
    validation: concurrent ? data.validation : undefined,
    inputs: async ({ x }, key) => ({
      x: concurrent ? await toHorizon(horizon, x, "concurrent", key) : x,
      scale: Math.hypot(1, horizon.along(1)),
    }),
    loss: ({ x, scale }) => tf.div(tf.sum(flowLogDensityAt(horizon.flow!, x, scale)), -x.size),
  });
}

/** The stages that fit the start, if it is fitted. A flow has a mixture beside it, for solvers. */
export function startStages(
  horizon: TrainableHorizon,
  options: StartOptions | undefined,
  context: Context,
): Stage[] {
  const { mixture, flow } = horizon;
  if (!options || !mixture) return [];
  return [
    examplesStage(horizon, options, context),
    mixtureStage({ ...horizon, mixture }, options, context),
    ...(flow ? [flowStage(horizon, options, context)] : []),
  ];
}
