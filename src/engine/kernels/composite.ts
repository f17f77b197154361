/** Kernels that ONNX lacks, written with those that it has. */
import * as tf from "@tensorflow/tfjs-core";
import { axesOf, type Attributes, type Composite } from "./kernel";
import { resize } from "./resize";

function activate(
  linear: tf.Tensor,
  { bias, preluActivationWeights }: Record<string, tf.Tensor | undefined>,
  { activation, leakyreluAlpha }: Attributes,
): tf.Tensor {
  const x = bias ? tf.add(linear, bias) : linear;
  return tf.backend_util.applyActivation(x, activation, preluActivationWeights, leakyreluAlpha);
}

/** Runs a kernel by name, for those whose public function hides some of its attributes. */
export function runKernel(
  name: string,
  inputs: Record<string, tf.Tensor>,
  attributes: Partial<Attributes>,
): tf.Tensor {
  return tf.engine().runKernel(name, inputs, attributes as tf.NamedAttrMap);
}

function floorDivide(a: tf.Tensor, b: tf.Tensor): tf.Tensor {
  return tf.cast(tf.floor(tf.div(tf.cast(a, "float32"), tf.cast(b, "float32"))), a.dtype);
}

/** Orders, multiplies and sums the operands one by one, each pair as a batched matrix product. */
function einsum(operands: tf.Tensor[], equation: string): tf.Tensor {
  const [left, result] = equation.replace(/\s/g, "").split("->");
  const terms = left.split(",").map((term) => [...term]);
  const lengths = new Map(
    terms.flatMap((term, i) => term.map((axis, j) => [axis, operands[i].shape[j]])),
  );
  const shapeOf = (axes: string[]): number[] => axes.map((axis) => lengths.get(axis)!);
  const arrange = (x: tf.Tensor, axes: string[], groups: string[][]): tf.Tensor => {
    const wanted = groups.flat();
    const dropped = axes.filter((axis) => !wanted.includes(axis));
    const order = [...wanted, ...dropped].map((axis) => axes.indexOf(axis));
    const shape = [...groups, dropped].map((group) => tf.util.sizeFromShape(shapeOf(group)));
    return tf.sum(tf.reshape(tf.transpose(x, order), shape), -1);
  };
  let [product, axes] = [operands[0], terms[0]];
  for (let i = 1; i < operands.length; i++) {
    const needed = (axis: string): boolean => [result, ...terms.slice(i + 1)].join().includes(axis);
    const shared = axes.filter((axis) => terms[i].includes(axis));
    const own = (term: string[]): string[] => term.filter((a) => needed(a) && !shared.includes(a));
    const [batch, summed] = [shared.filter(needed), shared.filter((axis) => !needed(axis))];
    const a = arrange(product, axes, [batch, own(axes), summed]);
    const b = arrange(operands[i], terms[i], [batch, summed, own(terms[i])]);
    axes = [...batch, ...own(axes), ...own(terms[i])];
    product = tf.reshape(tf.matMul(a, b), shapeOf(axes));
  }
  return tf.reshape(arrange(product, axes, [[...result]]), shapeOf([...result]));
}

export const compositeKernels: Record<string, Composite> = {
  AddN: (inputs) => Object.values(inputs).reduce((a, b) => tf.add(a, b)),
  Square: ({ x }) => tf.mul(x, x),
  SquaredDifference: ({ a, b }) => tf.square(tf.sub(a, b)),
  Rsqrt: ({ x }) => tf.reciprocal(tf.sqrt(x)),
  Relu6: ({ x }) => tf.clipByValue(x, 0, 6),
  Prelu: ({ x, alpha }) => tf.add(tf.relu(x), tf.mul(alpha, tf.minimum(x, 0))),
  Step: ({ x }, { alpha }) =>
    tf.add(tf.mul(tf.cast(tf.greater(x, 0), "float32"), 1 - alpha), alpha),
  NotEqual: ({ a, b }) => tf.logicalNot(tf.equal(a, b)),
  IsFinite: ({ x }) => tf.less(tf.abs(x), Infinity),
  FloorDiv: ({ a, b }) => floorDivide(a, b),
  Mod: ({ a, b }) => tf.sub(a, tf.mul(floorDivide(a, b), b)),
  Log1p({ x }) {
    // ln(u) · x / (u − 1) with u = 1 + x cancels the rounding of u (Goldberg).
    const u = tf.add(x, 1);
    const corrected = tf.mul(tf.log(u), tf.div(x, tf.sub(u, 1)));
    return tf.where(tf.logicalOr(tf.equal(u, 1), tf.isInf(x)), x, corrected);
  },
  Expm1({ x }) {
    const series = [6, 5, 4, 3, 2].reduce<tf.Tensor>(
      (tail, k) => tf.add(tf.mul(tf.div(x, k), tail), 1),
      tf.scalar(1),
    );
    return tf.where(tf.less(tf.abs(x), 0.2), tf.mul(x, series), tf.sub(tf.exp(x), 1));
  },
  Atan2({ a, b }) {
    const turn = tf.where(tf.less(a, 0), -Math.PI, Math.PI);
    const angle = tf.add(tf.atan(tf.div(a, b)), tf.where(tf.less(b, 0), turn, 0));
    return tf.where(tf.logicalAnd(tf.equal(a, 0), tf.equal(b, 0)), 0, angle);
  },

  OneHot({ indices }, { depth, onValue, offValue, dtype }) {
    const hot = tf.equal(tf.expandDims(indices, -1), tf.range(0, depth, 1, "int32"));
    return tf.cast(tf.add(tf.mul(tf.cast(hot, "float32"), onValue - offValue), offValue), dtype);
  },
  SearchSorted({ sortedSequence, values }, { side }) {
    const compare = side === "left" ? tf.less : tf.lessEqual;
    const before = compare(tf.expandDims(sortedSequence, 1), tf.expandDims(values, 2));
    return tf.sum(tf.cast(before, "int32"), 2);
  },
  Cumprod({ x }, { axis, exclusive, reverse }) {
    const [along] = axesOf(axis, x.rank);
    const parts = tf.unstack(reverse ? tf.reverse(x, along) : x, along);
    const products = [tf.onesLike(parts[0])];
    for (const part of parts) products.push(tf.mul(products.at(-1)!, part));
    const stacked = tf.stack(exclusive ? products.slice(0, -1) : products.slice(1), along);
    return reverse ? tf.reverse(stacked, along) : stacked;
  },
  Einsum: (inputs, { equation }) => einsum(Object.values(inputs), equation),

  ResizeBilinear: ({ images }, attributes) =>
    resize(images, images.shape.slice(1, 3), "bilinear", attributes),
  ResizeNearestNeighbor: ({ images }, attributes) =>
    resize(images, images.shape.slice(1, 3), "nearest", attributes),

  FusedBatchNorm({ x, mean, variance, scale, offset }, { varianceEpsilon }) {
    const gain = tf.mul(tf.rsqrt(tf.add(variance, varianceEpsilon ?? 1e-3)), scale ?? 1);
    return tf.add(tf.mul(tf.sub(x, mean), gain), offset ?? 0);
  },
  _FusedMatMul: ({ a, b, ...rest }, attributes) =>
    activate(tf.matMul(a, b, attributes.transposeA, attributes.transposeB), rest, attributes),
  FusedConv2D: ({ x, filter, ...rest }, attributes) =>
    activate(runKernel("Conv2D", { x, filter }, attributes), rest, attributes),
  FusedDepthwiseConv2D: ({ x, filter, ...rest }, attributes) =>
    activate(runKernel("DepthwiseConv2dNative", { x, filter }, attributes), rest, attributes),
};
