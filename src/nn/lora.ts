/**
 * Low-rank adapters. A weight W, with its leading axes flattened to [inputs, outputs], is read as
 *
 *     W + (α/r) · down · up,   down [inputs, r], up [r, outputs]
 *
 * and `up` starts at zero. For a convolution, `inputs` counts the window's positions too.
 *
 * @see Hu et al. (2022), "LoRA: Low-Rank Adaptation of Large Language Models".
 */
import * as tf from "@tensorflow/tfjs-core";
import type { NamedArrays } from "../formats/safetensors";
import { map } from "../math/ndarray";
import { constant, type Parameter, uniform, type Weights } from "./weights";

export interface LowRank {
  rank: number;
  /** By default the rank, which leaves the product unscaled. */
  alpha?: number;
}

const DOWN = ".lora_down";
const UP = ".lora_up";

function scaleOf({ rank, alpha = rank }: LowRank): number {
  return alpha / rank;
}

/** The matrices of dense and attention layers, and the filters of convolutions. */
export function isAdaptable({ name, variable }: Parameter): boolean {
  return variable.rank >= 2 && name.endsWith("weight");
}

/** Gives a parameter an adapter, whose two factors join `weights`. */
export function addAdapter(weights: Weights, parameter: Parameter, options: LowRank): void {
  const { shape, size } = parameter.variable;
  const outputs = shape.at(-1)!;
  const inputs = size / outputs;
  const rank = Math.min(options.rank, inputs, outputs);
  const down = weights.add(parameter.name + DOWN, [inputs, rank], uniform(inputs ** -0.5));
  const up = weights.add(parameter.name + UP, [rank, outputs], constant(0));
  parameter.adapter = {
    parameters: [down, up],
    change: () => tf.reshape(tf.matMul(down.read(), tf.mul(up.read(), scaleOf(options))), shape),
  };
}

/** The same model without adapters: each is added into its weight. */
export function mergeAdapters(arrays: NamedArrays, options: LowRank): NamedArrays {
  const scale = scaleOf(options);
  const merged: NamedArrays = new Map();
  for (const [name, weight] of arrays) {
    if (name.endsWith(DOWN) || name.endsWith(UP)) continue;
    const [down, up] = [arrays.get(name + DOWN), arrays.get(name + UP)];
    if (!down || !up) {
      merged.set(name, weight);
      continue;
    }
    const [rank, outputs] = up.shape;
    const withChange = (value: number, i: number): number => {
      const [row, column] = [Math.floor(i / outputs), i % outputs];
      let change = 0;
      for (let r = 0; r < rank; r++)
        change += down.data[row * rank + r] * up.data[r * outputs + column];
      return value + scale * change;
    };
    merged.set(name, map(weight, withChange));
  }
  return merged;
}
