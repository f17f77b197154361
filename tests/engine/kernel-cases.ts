import * as tf from "@tensorflow/tfjs-core";
import { silu } from "../../src/engine";
import { sizeOf, tabulate } from "../../src/math/ndarray";

/** Random sizes and arrays for one trial. */
export function draws(key) {
  const stream = key.stream();
  const int = (low, high) => low + stream.integer(high - low + 1);
  const within = (low, high) => (shape) =>
    tabulate(shape, () => low + (high - low) * stream.uniform());
  return {
    int,
    pick: (...options) => options[stream.integer(options.length)],
    shape: (rank) => Array.from({ length: rank }, () => int(2, 5)),
    normal: (shape) => tabulate(shape, () => stream.normal()),
    positive: within(0.5, 2),
    unit: within(-0.8, 0.8),
    /** Distinct values, 0.1 apart and off every kink, so that differences see a smooth function. */
    spaced(shape, offset = 0.03) {
      const order = key.child(stream.uniform()).permutation(sizeOf(shape));
      return tabulate(shape, (i) => 0.1 * (order[i] - (order.length >> 1)) + offset);
    },
    indices: (shape, bound) => Array.from({ length: sizeOf(shape) }, () => stream.integer(bound)),
  };
}

const ints = (values, shape?) => tf.tensor(values, shape, "int32");
const each = (names, make) => Object.fromEntries(names.split(" ").map((n) => [n, make(tf[n])]));
const broadcasting = (r, draw) => {
  const [a, b, c] = r.shape(3);
  return [draw([a, 1, c]), draw([b, c], 0.07)];
};
const image = (r, channels = r.pick(1, 3, 16, 20)) => [
  r.pick(1, 3),
  r.int(6, 9),
  r.int(6, 9),
  channels,
];
const masked = (f) => (a, b) => tf.where(f(a, b), tf.square(a), tf.sin(b));

function convolution(r, op, outputs) {
  const shape = image(r);
  const [strides, dilations] = r.pick([1, 1], [2, 1], [[1, 3], 1], [1, 2]);
  const pad = r.pick("same", "valid");
  const filter = r.unit([r.int(1, 3), r.int(1, 3), shape[3], outputs]);
  return [(x, w) => op(x, w, strides, pad, "NHWC", dilations), r.normal(shape), filter];
}

function pool(r, op) {
  const [size, strides, pad] = [[r.int(1, 3), r.int(2, 3)], r.int(1, 3), r.pick("same", "valid")];
  return [(x) => op(x, size, strides, pad), r.spaced(image(r, 2))];
}

function resize(r, op) {
  const shape = image(r, 2);
  const size = r.pick([r.int(1, 12), r.int(1, 12)], [shape[1] * 2, shape[2] * 3]);
  const flags = r.pick([false, false], [true, false], [false, true]);
  return [(x) => op(x, size, ...flags), r.normal(shape)];
}

/** Differentiable functions: each makes [function, ...arguments] from the random draws. */
export const differentiable = {
  ...each(
    "neg exp expm1 sin cos tanh sinh cosh atan asinh erf sigmoid softplus square softmax logSoftmax logSigmoid clone",
    (f) => (r) => [(x) => f(x), r.normal(r.shape(r.int(1, 3)))],
  ),
  ...each("log log1p sqrt rsqrt reciprocal", (f) => (r) => [f, r.positive(r.shape(2))]),
  ...each("asin acos atanh tan", (f) => (r) => [f, r.unit(r.shape(2))]),
  ...each("abs relu relu6 elu selu leakyRelu sign floor ceil round step", (f) => (r) => [
    (x) => tf.mul(f(x), x),
    r.spaced(r.shape(2)),
  ]),
  acosh: (r) => [(x) => tf.acosh(tf.add(x, 1)), r.positive(r.shape(2))],
  clip: (r) => [(x) => tf.clipByValue(x, -0.2, 0.3), r.spaced(r.shape(2))],
  prelu: (r) => [tf.prelu, r.spaced([r.int(2, 5), 3]), r.normal([3])],
  ...each("add sub mul squaredDifference", (f) => (r) => [f, ...broadcasting(r, r.normal)]),
  ...each("div pow atan2", (f) => (r) => [f, ...broadcasting(r, r.positive)]),
  ...each("maximum minimum", (f) => (r) => [f, ...broadcasting(r, r.spaced)]),
  ...each("greater greaterEqual less lessEqual equal notEqual", (f) => (r) => [
    masked(f),
    ...broadcasting(r, r.spaced),
  ]),
  ...each("logicalAnd logicalOr", (f) => (r) => [
    masked((a, b) => f(tf.greater(a, 0), tf.logicalNot(tf.less(b, 0)))),
    ...broadcasting(r, r.spaced),
  ]),
  addN: (r) => [(a, b) => tf.addN([a, b, a]), r.normal([2, 3]), r.normal([2, 3])],
  ...each("sum mean max min logSumExp", (f) => (r) => {
    const [axis, keep] = [r.pick(undefined, -1, 0, [0, 2], 1), r.pick(true, false)];
    return [(x) => f(x, axis, keep), r.spaced(r.shape(3))];
  }),
  prod: (r) => [(x) => tf.prod(x, 1), r.positive(r.shape(2))],
  norm: (r) => [(x) => tf.norm(x, "euclidean", 1), r.normal(r.shape(2))],
  cumsum(r) {
    const options = [r.int(0, 2), r.pick(true, false), r.pick(true, false)];
    return [(x) => tf.cumsum(x, ...options), r.normal(r.shape(3))];
  },
  topk: (r) => [(x) => tf.topk(x, 2).values, r.spaced(r.shape(2))],

  matMul(r) {
    const [batch, m, k, n] = r.shape(4);
    const [flipA, flipB] = [r.pick(true, false), r.pick(true, false)];
    const [left, right] = r.pick([[], []], [[batch], []], [[batch], [batch]], [[], [batch]]);
    const a = r.normal([...left, ...(flipA ? [k, m] : [m, k])]);
    const b = r.normal([...right, ...(flipB ? [n, k] : [k, n])]);
    return [(x, y) => tf.matMul(x, y, flipA, flipB), a, b];
  },
  einsum(r) {
    const [b, i, j, k] = r.shape(4);
    const equation = r.pick("bij,bjk->bik", "bij,bjk->kib");
    return [(x, y) => tf.einsum(equation, x, y), r.normal([b, i, j]), r.normal([b, j, k])];
  },
  fusedMatMul: (r) => [
    (a, b, bias) => tf.fused.matMul({ a, b, bias, activation: "sigmoid" }),
    ...[[3, 4], [4, 2], [2]].map(r.normal),
  ],
  batchNorm: (r) => [
    (x, mean, variance, offset, scale) => tf.batchNorm(x, mean, variance, offset, scale),
    r.normal([4, 3]),
    ...[1, 2, 3, 4].map(() => r.positive([3])),
  ],

  conv2d: (r) => convolution(r, tf.conv2d, r.pick(1, 5, 16, 33)),
  depthwiseConv2d: (r) => convolution(r, tf.depthwiseConv2d, r.int(1, 2)),
  paddedConv2d: (r) => [
    (x, w) => tf.conv2d(x, w, 2, [[0, 0], [1, 0], [2, 1], [0, 0]]), // prettier-ignore
    r.normal(image(r, 4)),
    r.unit([3, 3, 4, 8]),
  ],
  conv2dTranspose: (r) => [
    (x, w) => tf.conv2dTranspose(x, w, [2, 7, 6, 3], 2, "same"),
    r.normal([2, 4, 3, 5]),
    r.unit([3, 3, 3, 5]),
  ],
  conv1d: (r) => [(x, w) => tf.conv1d(x, w, 1, "same"), r.normal([2, 9, 3]), r.unit([5, 3, 4])],
  ...Object.fromEntries(
    ["conv2d", "depthwiseConv2d"].map((name) => [
      `fused ${name}`,
      (r) => [
        (x, filter, bias) => tf.fused[name]({ x, filter, bias, strides: 1, pad: "same" }),
        r.normal(image(r, 1)),
        r.unit([3, 3, 1, 2]),
        r.normal([2]),
      ],
    ]),
  ),
  avgPool: (r) => pool(r, tf.avgPool),
  maxPool: (r) => pool(r, tf.maxPool),
  resizeBilinear: (r) => resize(r, tf.image.resizeBilinear),
  resizeNearest: (r) => resize(r, tf.image.resizeNearestNeighbor),

  reshape: (r) => [(x) => tf.expandDims(tf.reshape(x, [-1, 2]), -1), r.normal([2, ...r.shape(2)])],
  transpose: (r) => [
    (x) => tf.transpose(tf.transpose(x, [2, 0, 1]), [0, 2, 1]),
    r.normal(r.shape(3)),
  ],
  reverse: (r) => [(x) => tf.reverse(x, [0, -1]), r.normal(r.shape(3))],
  tile: (r) => [(x) => tf.tile(x, [2, 1, 3]), r.normal(r.shape(3))],
  broadcastTo: (r) => [(x) => tf.broadcastTo(x, [3, 4, 2]), r.normal([4, 1])],
  concat: (r) => [(a, b) => tf.concat([a, b, a], -1), r.normal([2, r.int(1, 4)]), r.normal([2, 3])],
  stack: (r) => [(x) => tf.stack(tf.unstack(x, 1).toReversed(), 2), r.normal(r.shape(3))],
  split: (r) => [(x) => tf.split(x, [1, -1, 2], 1)[1], r.normal([2, r.int(4, 7)])],
  singleParts: (r) => [
    (x) => tf.split(tf.unstack(x, -1)[0], 1, 1)[0],
    r.normal([...r.shape(2), 1]),
  ],
  slice: (r) => [(x) => tf.slice(x, [1, 0, 1], [1, -1, 1]), r.normal(r.shape(3))],
  stridedSlice: (r) => [
    (x) => tf.stridedSlice(x, [0, 5], [5, 0], [2, -2]),
    r.normal([r.int(5, 7), 6]),
  ],
  pad: (r) => [(x) => tf.pad(x, [[1, 0], [2, 3]], 0.5), r.normal(r.shape(2))], // prettier-ignore
  mirrorPad(r) {
    const mode = r.pick("reflect", "symmetric");
    return [(x) => tf.mirrorPad(x, [[0, 0], [1, 1], [0, 1]], mode), r.normal(r.shape(3))]; // prettier-ignore
  },
  gather(r) {
    const [shape, axis] = [r.shape(3), r.int(0, 2)];
    const indices = r.indices([2, 3], shape[axis]);
    return [(x) => tf.gather(x, ints(indices, [2, 3]), axis), r.normal(shape)];
  },
  batchedGather(r) {
    const [shape, axis] = [r.shape(3), r.int(1, 2)];
    const indices = r.indices([shape[0], 3], shape[axis]);
    return [(x) => tf.gather(x, ints(indices, [shape[0], 3]), axis, 1), r.normal(shape)];
  },
  gatherND(r) {
    const indices = r.indices([5, 2], 2);
    return [(x) => tf.gatherND(x, ints(indices, [5, 2])), r.normal(r.shape(3))];
  },
  scatterND(r) {
    const indices = r.indices([6, 2], 2);
    return [(x) => tf.scatterND(ints(indices, [6, 2]), x, [2, 3, 4]), r.normal([6, 4])];
  },
  segmentSum: (r) => [(x) => tf.unsortedSegmentSum(x, ints([2, 0, -1, 2]), 3), r.normal([4, 3])],
};

/** Functions whose gradient is itself differentiated. */
export const twiceDifferentiable = {
  silu,
  ...each("exp tanh sigmoid softmax softplus erf sin", (f) => (x) => f(x)),
  rsqrt: (x) => tf.rsqrt(tf.add(tf.square(x), 1)),
  norm: (x) => tf.norm(x),
  logSumExp: (x) => tf.logSumExp(x, -1),
  matMul: (x) => tf.tanh(tf.matMul(x, x, true)),
  conv2d: (x) =>
    tf.tanh(tf.conv2d(tf.reshape(x, [1, 4, 3, 1]), tf.reshape(x, [2, 2, 1, 3]), 1, "same")),
};

/** Functions with no gradient to check. */
export const discrete = {
  ...each("argMax argMin", (f) => (r) => [(x) => f(x, 1), r.spaced(r.shape(3))]),
  ...each("all any", (f) => (r) => [(x) => f(tf.greater(x, 0), 1), r.normal(r.shape(3))]),
  ...each("isNaN isInf isFinite", (f) => (r) => [
    (x) => f(tf.div(tf.relu(x), tf.floor(x))),
    r.normal([30]),
  ]),
  ...each("mod floorDiv", (f) => (r) => [
    (x) => f(tf.cast(tf.mul(x, 9), "int32"), ints(4)),
    r.normal([20]),
  ]),
  atan2: (r) => [tf.atan2, r.normal([20]), r.normal([20])],
  oneHot: (r) => [(x) => tf.oneHot(tf.argMax(x, -1), 5, 2, -1), r.normal(r.shape(3))],
  cumprod: (r) => [(x) => tf.cumprod(x, 1, true, true), r.normal(r.shape(3))],
  searchSorted: (r) => [
    (a, b) => tf.searchSorted(tf.cumsum(a, 1), b, "right"),
    r.positive([2, 5]),
    r.positive([2, 3]),
  ],
  ranges: (r) => [
    (x) => tf.addN([x, tf.range(1, 9, 2), tf.linspace(0, 1, 4), tf.fill([4], 2), tf.onesLike(x)]),
    r.normal([4]),
  ],
  fusedActivation: (r) => [
    (a, b) => tf.add(tf.fused.matMul({ a, b, activation: "relu" }), tf.zerosLike(b)),
    r.normal([3, 3]),
    r.normal([3, 3]),
  ],
};
