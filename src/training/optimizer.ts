/** AdamW with clipping and a weight average, on all parameters as one flat vector. */
import * as tf from "@tensorflow/tfjs-core";
import { assignArray, combine, type Fed, toArray, toTensor } from "../engine";
import type { NamedArrays } from "../formats/safetensors";
import { concatRows, full, type NdArray, ndarray, reshape, zeros } from "../math/ndarray";
import type { Parameter } from "../nn/weights";
import { learningRateAt, type TrainSettings } from "./settings";

/** The scalars of one update. They change with the step, so they are inputs of the graph. */
export interface UpdateRates {
  /** One rate for all, or one for each value. */
  rate: tf.Tensor;
  /** Adam's bias corrections, 1 − β₁ᵗ and √(1 − β₂ᵗ). */
  firstCorrection: tf.Tensor;
  secondCorrection: tf.Tensor;
  averageShare: tf.Tensor;
}

const EPSILON = 1e-8;

export function flatVector(tensors: readonly tf.Tensor[]): tf.Tensor {
  return tf.concat(tensors.map((tensor) => tf.reshape(tensor, [-1])));
}

export class Optimizer implements Disposable {
  private readonly slots: Record<"first" | "second" | "average", tf.Variable>;

  constructor(
    readonly parameters: readonly Parameter[],
    private readonly settings: TrainSettings,
  ) {
    const weights = this.weights();
    const slot = (initial: NdArray): tf.Variable =>
      tf.tidy(() => tf.variable(toTensor(initial), false));
    const empty = zeros(weights.shape);
    this.slots = { first: slot(empty), second: slot(empty), average: slot(weights) };
  }

  /** The number of values that it trains. */
  get size(): number {
    return this.slots.average.size;
  }

  /** One number for each parameter, repeated for each of its values. */
  perValue(value: (parameter: Parameter) => number): NdArray {
    return concatRows(this.parameters.map((p) => full([p.variable.size], value(p))));
  }

  ratesAt(step: number, factor?: (parameter: Parameter) => number): Fed<UpdateRates> {
    const { beta1, beta2, average } = this.settings;
    const rate = learningRateAt(step, this.settings);
    return {
      rate: factor ? this.perValue((parameter) => rate * factor(parameter)) : rate,
      firstCorrection: 1 - beta1 ** (step + 1),
      secondCorrection: Math.sqrt(1 - beta2 ** (step + 1)),
      // The average is short at first, so that it forgets the initial weights.
      averageShare: 1 - Math.min(average, (1 + step) / (10 + step)),
    };
  }

  /** Assigns the next weights, given the flat gradient, and returns that gradient's norm. Traced. */
  update(gradient: tf.Tensor, rates: UpdateRates): tf.Tensor {
    const { beta1, beta2, weightDecay, clipNorm } = this.settings;
    const { first, second, average } = this.slots;
    const squares = tf.square(gradient);
    const norm = tf.sqrt(tf.sum(squares));
    const clip = clipNorm > 0 ? tf.div(clipNorm, tf.maximum(norm, clipNorm)) : tf.scalar(1);
    const m = combine([beta1, first], [tf.mul(clip, 1 - beta1), gradient]);
    const v = combine([beta2, second], [tf.mul(tf.square(clip), 1 - beta2), squares]);

    const direction = tf.div(m, tf.add(tf.sqrt(v), tf.mul(rates.secondCorrection, EPSILON)));
    const stepSize = tf.mul(rates.rate, tf.div(rates.secondCorrection, rates.firstCorrection));
    const variables = this.parameters.map(({ variable }) => variable);
    let weights = flatVector(variables);
    if (weightDecay > 0) {
      const decay = toTensor(
        this.perValue(({ variable }) => (variable.rank > 1 ? weightDecay : 0)),
      );
      weights = tf.sub(weights, tf.mul(weights, tf.mul(decay, rates.rate)));
    }
    weights = tf.sub(weights, tf.mul(direction, stepSize));

    first.assign(m);
    second.assign(v);
    average.assign(
      combine([tf.sub(1, rates.averageShare), average], [rates.averageShare, weights]),
    );
    const sizes = variables.map(({ size }) => size);
    tf.split(weights, sizes).forEach((part, i) =>
      variables[i].assign(tf.reshape(part, variables[i].shape)),
    );
    return norm;
  }

  weights(): NdArray {
    return concatRows(this.parameters.map((p) => reshape(p.get(), [p.variable.size])));
  }

  setWeights({ data }: NdArray): void {
    let offset = 0;
    for (const parameter of this.parameters) {
      const { size, shape } = parameter.variable;
      parameter.set(ndarray(data.slice(offset, (offset += size)), shape));
    }
  }

  average(): NdArray {
    return toArray(this.slots.average);
  }

  toArrays(): NamedArrays {
    const slots = Object.entries(this.slots).map(([name, slot]) => [name, toArray(slot)] as const);
    return new Map([...slots, ["weights", this.weights()]]);
  }

  load(arrays: NamedArrays): void {
    for (const [name, slot] of Object.entries(this.slots)) assignArray(slot, arrays.get(name)!);
    this.setWeights(arrays.get("weights")!);
  }

  [Symbol.dispose](): void {
    tf.dispose(this.slots);
  }
}
