/** Runs one stage, a step at a time. */
import * as tf from "@tensorflow/tfjs-core";
import { batchesOf } from "../data/examples";
import { compile, engineInfo, type Fed, type Fetched, fetchVariables, mapLeaves } from "../engine";
import { UserError } from "../errors";
import type { NamedArrays } from "../formats/safetensors";
import { formatShape, isNdArray, type NdArray, ndarray, sliceRows, zeros } from "../math/ndarray";
import type { Key } from "../math/random";
import { cluster, ownShare } from "./cluster";
import { flatVector, Optimizer, type UpdateRates } from "./optimizer";
import { learningRateAt, type TrainSettings } from "./settings";
import type { Figures, LossStage, Stage, StepResult } from "./stage";

export interface Stepper extends Disposable {
  /** Makes the update that follows `step` finished ones. */
  step(step: number): Promise<StepResult>;
  /** Whether the weights are ahead of the steps reported so far, so that they cannot be saved. */
  readonly ahead: boolean;
  /** Puts in place the weights meant for inference, until the returned object is disposed of. */
  useInferenceWeights(): Disposable;
  /** What resuming needs, besides the weights for inference. */
  toArrays(): NamedArrays;
  load(arrays: NamedArrays): void;
}

type Scalars = Record<string, tf.Tensor>;

interface Update {
  inputs: unknown;
  rates: UpdateRates;
}

const NOTHING: Disposable = { [Symbol.dispose]: () => undefined };
const MOST_VALIDATION_BATCHES = 16;

function addFigures(total: Figures, scalars: Fetched<Scalars>, share: number): Figures {
  for (const [name, { data }] of Object.entries(scalars)) {
    total[name] = (total[name] ?? 0) + share * data[0];
  }
  return total;
}

/** Goes through the examples in a fresh order each epoch, as a pure function of the step. */
function batchOrder(count: number, batchSize: number, key: Key): (step: number) => Int32Array {
  let cached: { epoch: number; order?: Int32Array } = { epoch: -1 };
  return (step) =>
    Int32Array.from({ length: batchSize }, (_, i) => {
      const position = step * batchSize + i;
      const epoch = Math.floor(position / count);
      if (epoch !== cached.epoch) cached = { epoch, order: key.child(epoch).permutation(count) };
      return cached.order![position % count];
    });
}

class LossStepper implements Stepper {
  private readonly optimizer: Optimizer;
  private readonly indicesAt: (step: number) => Int32Array;
  /** For early stopping: the best validation so far, and the validations since. */
  private best?: { loss: number; since: number; weights: NdArray };

  private readonly evaluate = compile((inputs: unknown) => this.scalars(inputs));

  /** Updates that are made already, as part of one graph call, but not yet reported. */
  private pending: Figures[] = [];

  private readonly trainWhole = compile(
    (updates: Update[]) =>
      updates.map(({ inputs, rates }) => {
        const { scalars, gradient } = this.differentiate(inputs);
        return { ...scalars, gradientNorm: this.optimizer.update(gradient, rates) };
      }),
    { resident: true },
  );

  private readonly addGradient = compile((inputs: unknown, total: tf.Tensor, share: tf.Tensor) => {
    const { scalars, gradient } = this.differentiate(inputs);
    return { scalars, total: tf.add(total, tf.mul(gradient, share)) };
  });

  private readonly applyGradient = compile(
    (gradient: tf.Tensor, rates: UpdateRates) => this.optimizer.update(gradient, rates),
    { resident: true },
  );

  constructor(
    private readonly stage: LossStage,
    private readonly settings: TrainSettings,
    private readonly key: Key,
  ) {
    const parameters = stage.parameters.filter(({ trainable }) => trainable);
    if (parameters.length === 0)
      throw new UserError(`The stage "${stage.name}" has nothing to train.`);
    if (settings.batchSize < cluster().size) {
      throw new UserError(
        `train.batchSize is the batch of all ranks together, so it must be at least ${cluster().size}.`,
      );
    }
    this.optimizer = new Optimizer(parameters, settings);
    this.indicesAt = batchOrder(stage.train.count, settings.batchSize, key.child("order"));
  }

  get ahead(): boolean {
    return this.pending.length > 0;
  }

  async step(step: number): Promise<StepResult> {
    const { stage, settings } = this;
    if (!this.ahead) {
      const whole = settings.accumulate === 1 && cluster().size === 1;
      this.pending = whole ? await this.updateWhole(step) : [await this.updateInParts(step)];
    }
    const figures = this.pending.shift()!;
    figures.learningRate = learningRateAt(step, settings);

    const { validateEvery, steps } = settings;
    const due = validateEvery > 0 && ((step + 1) % validateEvery === 0 || step + 1 === steps);
    if (!due || !stage.validation) return { figures };
    figures.validationLoss = await this.validate(step);
    return { figures, converged: this.outOfPatience(figures.validationLoss) };
  }

  useInferenceWeights(): Disposable {
    const current = this.optimizer.weights();
    this.optimizer.setWeights(this.best?.weights ?? this.optimizer.average());
    return { [Symbol.dispose]: () => this.optimizer.setWeights(current) };
  }

  toArrays(): NamedArrays {
    const arrays = this.optimizer.toArrays();
    if (!this.best) return arrays;
    const record = ndarray(Float64Array.of(this.best.loss, this.best.since));
    return arrays.set("best", this.best.weights).set("bestRecord", record);
  }

  load(arrays: NamedArrays): void {
    this.optimizer.load(arrays);
    if (!arrays.has("best") || this.settings.patience === 0) return;
    const [loss, since] = arrays.get("bestRecord")!.data;
    this.best = { loss, since, weights: arrays.get("best")! };
  }

  [Symbol.dispose](): void {
    const { evaluate, trainWhole, addGradient, applyGradient, optimizer } = this;
    for (const part of [evaluate, trainWhole, addGradient, applyGradient, optimizer]) {
      part[Symbol.dispose]();
    }
  }

  private scalars(inputs: unknown): Scalars {
    const result = this.stage.loss(inputs);
    return result instanceof tf.Tensor ? { loss: result } : result;
  }

  private differentiate(inputs: unknown): { scalars: Scalars; gradient: tf.Tensor } {
    const variables = this.optimizer.parameters.map(({ variable }) => variable);
    let scalars: Scalars = {};
    const loss = (): tf.Tensor => {
      scalars = mapLeaves(this.scalars(inputs), (leaf) => tf.keep(leaf as tf.Tensor)) as Scalars;
      return scalars.loss;
    };
    const { grads } = tf.engine().gradients(loss, variables);
    // Copies belong to the enclosing scope again, so the kept tensors can go.
    const copies = mapLeaves(scalars, (leaf) => tf.clone(leaf as tf.Tensor)) as Scalars;
    tf.dispose(scalars);
    const gradient = flatVector(variables.map((variable, i) => grads[i] ?? tf.zerosLike(variable)));
    return { scalars: copies, gradient };
  }

  private async draw(step: number): Promise<Fed<Update>> {
    const { stage, settings } = this;
    const batch = stage.train.batch(this.indicesAt(step), this.key.child(step, "augment"));
    const info = { step, steps: settings.steps, training: true };
    const factor = stage.rateFactor?.bind(stage);
    return {
      inputs: await stage.inputs(batch, this.key.child(step, "inputs"), info),
      rates: this.optimizer.ratesAt(step, factor && ((parameter) => factor(parameter, step))),
    };
  }

  /** One or several updates in one call. A call never runs past a step at which the weights are needed. */
  private async updateWhole(first: number): Promise<Figures[]> {
    const { stepsPerCall, steps, checkpointEvery, validateEvery, sampleEvery } = this.settings;
    const most = stepsPerCall || ((await engineInfo()).device === "cuda" ? 4 : 1);
    const periods = [most, steps, checkpointEvery, validateEvery, sampleEvery].filter(Boolean);
    const count = Math.min(...periods.map((period) => period - (first % period)));
    const updates: Fed<Update>[] = [];
    for (let i = 0; i < count; i++) updates.push(await this.draw(first + i));
    return (await this.trainWhole(updates)).map((scalars) => addFigures({}, scalars, 1));
  }

  /** Part of a batch's inputs. Cutting an array that all examples share would spoil it unnoticed. */
  private rowsOf(inputs: unknown, start: number, end: number): unknown {
    const { stage, settings } = this;
    return mapLeaves(inputs, (leaf) => {
      if (!isNdArray(leaf)) return leaf;
      if (leaf.shape[0] === settings.batchSize) return sliceRows(leaf, start, end);
      throw new UserError(
        `The stage "${stage.name}" cannot split its batch of ${settings.batchSize}: an input of ` +
          `shape ${formatShape(leaf.shape)} does not have one row an example. ` +
          "Train in one process, with train.accumulate: 1.",
      );
    });
  }

  /** Every rank draws the whole batch, so the result does not depend on how it is divided. */
  private async updateInParts(step: number): Promise<Figures> {
    const { batchSize, accumulate } = this.settings;
    const { inputs, rates } = await this.draw(step);
    const { start, end } = ownShare(batchSize);
    const figures: Figures = {};
    let total: NdArray = zeros([this.optimizer.size]);
    for (const rows of batchesOf(end - start, Math.ceil((end - start) / accumulate))) {
      const [from, share] = [start + rows[0], rows.length / batchSize];
      const part = this.rowsOf(inputs, from, from + rows.length);
      const result = await this.addGradient(part, total, share);
      addFigures(figures, result.scalars, share);
      total = result.total;
    }
    cluster().sum(total.data as Float32Array);
    const sums = cluster().sum(Float64Array.from(Object.values(figures)));
    const [gradientNorm] = (await this.applyGradient(total, rates)).data;
    return {
      ...Object.fromEntries(Object.keys(figures).map((name, i) => [name, sums[i]])),
      gradientNorm,
    };
  }

  /** The averaged weights' loss on held-out examples, with the same noise every time. */
  private async validate(step: number): Promise<number> {
    const { stage, settings, optimizer } = this;
    const size = Math.ceil(settings.batchSize / settings.accumulate);
    const count = Math.min(stage.validation!.count, MOST_VALIDATION_BATCHES * settings.batchSize);
    const info = { step, steps: settings.steps, training: false };
    await fetchVariables();
    const current = optimizer.weights();
    optimizer.setWeights(optimizer.average());
    const figures: Figures = {};
    for (const indices of batchesOf(count, size)) {
      const key = this.key.child("validation", indices[0]);
      const inputs = await stage.inputs(stage.validation!.batch(indices), key, info);
      addFigures(figures, await this.evaluate(inputs), indices.length / count);
    }
    optimizer.setWeights(current);
    // Ranks on different processors round differently, yet must stop at the same step.
    return cluster().sum(Float64Array.of(figures.loss))[0] / cluster().size;
  }

  private outOfPatience(loss: number): boolean {
    if (this.settings.patience === 0) return false;
    if (this.best && !(loss < this.best.loss)) return ++this.best.since >= this.settings.patience;
    this.best = { loss, since: 0, weights: this.optimizer.average() };
    return false;
  }
}

export function stepperFor(stage: Stage, settings: TrainSettings, key: Key): Stepper {
  if (stage.kind === "loss") return new LossStepper(stage, settings, key);
  return {
    ...NOTHING,
    ahead: false,
    step: (step) => stage.update(step, key.child(step)),
    useInferenceWeights: () => NOTHING,
    toArrays: () => new Map(),
    load: () => undefined,
  };
}
