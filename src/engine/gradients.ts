/**
 * Gradients that TensorFlow.js 4.22 gets wrong, lacks, or computes wastefully.
 *
 * Its tape loses the link to a kernel's saved *output*, so second derivatives through one are
 * silently wrong. The rules here save inputs only and recompute; the graph merges the repeat.
 */
import * as tf from "@tensorflow/tfjs-core";
import { range, sizeOf } from "../math/ndarray";
import { runKernel } from "./kernels/composite";
import { type Attributes, axesOf } from "./kernels/kernel";
import { type Interpolation, resize } from "./kernels/resize";
import { mirrorIndices } from "./kernels/shape";

type Partials = Record<string, () => tf.Tensor>;
type Rule = (dy: tf.Tensor, inputs: tf.Tensor[], attributes: Attributes) => Partials;

/** A rule, with the names of the inputs that it receives; "all" for a list of inputs. */
type Entry = [inputs: string[] | "all", rule: Rule];

/** Sums a gradient over the axes along which `x` was broadcast. */
function unbroadcast(dy: tf.Tensor, x: tf.Tensor): tf.Tensor {
  const axes = tf.broadcast_util.getReductionAxes(x.shape, dy.shape);
  return tf.reshape(axes.length > 0 ? tf.sum(dy, axes) : dy, x.shape);
}

function none(x: tf.Tensor): () => tf.Tensor {
  return () => tf.zeros(x.shape);
}

function indicator(condition: tf.Tensor): tf.Tensor {
  return tf.cast(condition, "float32");
}

function slope(derivative: (x: tf.Tensor) => tf.Tensor): Entry {
  return [["x"], (dy, [x]) => ({ x: () => tf.mul(dy, derivative(x)) })];
}

/** A function whose result does not change under a small change of its inputs. */
function flat(...names: string[]): Entry {
  return [names, (_, inputs) => Object.fromEntries(names.map((n, i) => [n, none(inputs[i])]))];
}

/** A function that returns `a` where `prefers(a, b)`, and `b` elsewhere. */
function choice(prefers: typeof tf.less): Entry {
  const rule: Rule = (dy, [a, b]) => ({
    a: () => unbroadcast(tf.where(prefers(a, b), dy, 0), a),
    b: () => unbroadcast(tf.where(prefers(a, b), 0, dy), b),
  });
  return [["a", "b"], rule];
}

function keepAxes(dy: tf.Tensor, x: tf.Tensor, axes: number[]): tf.Tensor {
  const shape = x.shape.map((length, axis) => (axes.includes(axis) ? 1 : length));
  return tf.reshape(dy, shape);
}

/** Equal extremes share the gradient. */
function extreme(reduce: typeof tf.max): Entry {
  const rule: Rule = (dy, [x], { axis, reductionIndices }) => ({
    x: () => {
      const axes = axesOf(axis ?? reductionIndices, x.rank);
      const winners = indicator(tf.equal(x, reduce(x, axes, true)));
      return tf.mul(tf.div(keepAxes(dy, x, axes), tf.sum(winners, axes, true)), winners);
    },
  });
  return [["x"], rule];
}

/** The transpose of gathering `indices` along `axis`, after `batchDims` shared leading axes. */
function scatterAlong(
  dy: tf.Tensor,
  shape: number[],
  indices: tf.Tensor,
  axis: number,
  batchDims = 0,
): tf.Tensor {
  const batch = sizeOf(shape.slice(0, batchDims));
  const [outer, inner] = [sizeOf(shape.slice(batchDims, axis)), sizeOf(shape.slice(axis + 1))];
  const starts = tf.reshape(tf.range(0, batch * shape[axis], shape[axis], "int32"), [batch, 1]);
  const rows = tf.reshape(tf.add(tf.reshape(indices, [batch, -1]), starts), [-1, 1]);
  const picked = tf.transpose(tf.reshape(dy, [batch, outer, -1, inner]), [0, 2, 1, 3]);
  const updates = tf.reshape(picked, [-1, outer * inner]);
  const sums = tf.scatterND(rows, updates, [batch * shape[axis], outer * inner]);
  const ordered = tf.transpose(tf.reshape(sums, [batch, shape[axis], outer, inner]), [0, 2, 1, 3]);
  return tf.reshape(ordered, shape);
}

function resizing(method: Interpolation): Entry {
  const rule: Rule = (dy, [images], attributes) => ({
    images: () => resize(dy, images.shape.slice(1, 3), method, attributes, true),
  });
  return [["images"], rule];
}

/**
 * A convolution and its two gradients are the three partial derivatives of ⟨dy, x ∗ filter⟩,
 * so the gradients of each are the other two.
 */
function convolutionRules(forward: string): Record<string, Entry> {
  const [byInput, byFilter] = [`${forward}BackpropInput`, `${forward}BackpropFilter`];
  type Partial3 = (a: tf.Tensor, b: tf.Tensor, like: tf.Tensor, at: Attributes) => () => tf.Tensor;
  const shapeOf = (like: tf.Tensor): Attributes["inputShape"] => (like as tf.Tensor4D).shape;
  const output: Partial3 = (x, filter, _, at) => () => runKernel(forward, { x, filter }, at);
  const input: Partial3 = (dy, filter, x, at) => () =>
    runKernel(byInput, { dy, filter }, { ...at, inputShape: shapeOf(x) });
  const weights: Partial3 = (x, dy, filter, at) => () =>
    runKernel(byFilter, { x, dy }, { ...at, filterShape: shapeOf(filter) });
  return {
    [forward]: [
      ["x", "filter"],
      (dy, [x, w], at) => ({ x: input(dy, w, x, at), filter: weights(x, dy, w, at) }),
    ],
    [byInput]: [
      ["dy", "filter"],
      (x, [dy, w], at) => ({ dy: output(x, w, dy, at), filter: weights(x, dy, w, at) }),
    ],
    [byFilter]: [
      ["x", "dy"],
      (w, [x, dy], at) => ({ x: input(dy, w, x, at), dy: output(x, w, dy, at) }),
    ],
  };
}

const matMul: Rule = (dy, [a, b], { transposeA, transposeB }) => ({
  a: () =>
    unbroadcast(
      transposeA ? tf.matMul(b, dy, transposeB, true) : tf.matMul(dy, b, false, !transposeB),
      a,
    ),
  b: () => {
    const shared = b.rank === 2 && !transposeA; // One product, not one for each of the batch.
    const [left, right] = [a, dy].map((x) => (shared ? tf.reshape(x, [-1, x.shape.at(-1)!]) : x));
    return unbroadcast(
      transposeB
        ? tf.matMul(right, left, true, transposeA)
        : tf.matMul(left, right, !transposeA, false),
      b,
    );
  },
});

const einsum: Rule = (dy, operands, { equation }) => {
  const [left, result] = equation.replace(/\s/g, "").split("->");
  const terms = left.split(",");
  const partial = (x: tf.Tensor, i: number) => () => {
    const others = [result, ...terms.toSpliced(i, 1)];
    const reached = [...terms[i]].map((axis) => others.join().includes(axis));
    const kept = [...terms[i]].filter((_, j) => reached[j]).join("");
    const sums = tf.einsum(`${others}->${kept}`, dy, ...operands.toSpliced(i, 1));
    const shape = x.shape.map((length, j) => (reached[j] ? length : 1));
    return tf.broadcastTo(tf.reshape(sums, shape), x.shape);
  };
  return Object.fromEntries(operands.map((x, i) => [i, partial(x, i)]));
};

const RULES: Record<string, Entry> = {
  // The order matters for speed: dy is often a broadcast, which then stays small.
  Square: [["x"], (dy, [x]) => ({ x: () => tf.mul(tf.mul(dy, 2), x) })],
  Abs: slope(tf.sign),
  Exp: slope(tf.exp),
  Sigmoid: slope((x) => tf.mul(tf.sigmoid(x), tf.sub(1, tf.sigmoid(x)))),
  Tanh: slope((x) => tf.sub(1, tf.square(tf.tanh(x)))),
  Elu: slope((x) => tf.exp(tf.minimum(x, 0))),
  Rsqrt: slope((x) => tf.mul(tf.div(tf.rsqrt(x), x), -0.5)),
  // Zero at zero, where it is unbounded: a norm then has the subgradient 0 there, not NaN.
  Sqrt: slope((x) => {
    const atZero = indicator(tf.equal(x, 0));
    return tf.div(tf.mul(tf.sub(1, atZero), 0.5), tf.add(tf.sqrt(x), atZero));
  }),
  Softmax: [
    ["logits"],
    (dy, [logits]) => ({
      logits: () => {
        const y = tf.softmax(logits);
        return tf.mul(y, tf.sub(dy, tf.sum(tf.mul(dy, y), -1, true)));
      },
    }),
  ],
  // The second part reuses both the first and the quotient.
  RealDiv: [
    ["a", "b"],
    (dy, [a, b]) => ({
      a: () => unbroadcast(tf.div(dy, b), a),
      b: () => tf.neg(unbroadcast(tf.mul(tf.div(dy, b), tf.div(a, b)), b)),
    }),
  ],
  Pow: [
    ["a", "b"],
    (dy, [a, b]) => ({
      a: () => unbroadcast(tf.mul(dy, tf.mul(b, tf.pow(a, tf.sub(b, 1)))), a),
      b: () => {
        const logarithm = tf.log(tf.where(tf.greater(a, 0), a, 1));
        return unbroadcast(tf.mul(dy, tf.mul(tf.pow(a, b), logarithm)), b);
      },
    }),
  ],
  SquaredDifference: [
    ["a", "b"],
    (dy, [a, b]) => ({
      a: () => unbroadcast(tf.mul(tf.mul(dy, 2), tf.sub(a, b)), a),
      b: () => unbroadcast(tf.mul(tf.mul(dy, -2), tf.sub(a, b)), b),
    }),
  ],
  Maximum: choice(tf.greaterEqual),
  Minimum: choice(tf.lessEqual),
  Select: [
    ["condition"],
    (dy, [condition]) => ({
      condition: none(condition),
      t: () => tf.where(condition, dy, 0),
      e: () => tf.where(condition, 0, dy),
    }),
  ],
  ...Object.fromEntries(
    "Equal NotEqual Greater GreaterEqual Less LessEqual LogicalAnd LogicalOr"
      .split(" ")
      .map((name) => [name, flat("a", "b")]),
  ),
  ...Object.fromEntries(
    "LogicalNot All Any ArgMax ArgMin".split(" ").map((name) => [name, flat("x")]),
  ),
  SearchSorted: flat("sortedSequence", "values"),

  Max: extreme(tf.max),
  Min: extreme(tf.min),
  Cumsum: [
    ["x"],
    (dy, _, { axis, exclusive, reverse }) => ({
      x: () => tf.cumsum(dy, axesOf(axis, dy.rank)[0], exclusive, !reverse),
    }),
  ],
  BatchMatMul: [["a", "b"], matMul],
  Einsum: ["all", einsum],
  ...convolutionRules("Conv2D"),
  ...convolutionRules("DepthwiseConv2dNative"),
  ResizeBilinear: resizing("bilinear"),
  ResizeNearestNeighbor: resizing("nearest"),

  // With a single output, the tape passes its gradient alone, not in a list.
  Unpack: [[], (dy, _, { axis }) => ({ value: () => tf.stack([dy].flat(), axis as number) })],
  SplitV: [[], (dy, _, { axis }) => ({ x: () => tf.concat([dy].flat(), axis as number) })],
  Tile: [
    ["x"],
    (dy, [x], { reps }) => ({
      x: () =>
        reps.reduce((sums, count, axis) => {
          if (count === 1) return sums;
          const copies = tf.reshape(sums, [sizeOf(sums.shape.slice(0, axis)), count, -1]);
          return tf.reshape(tf.sum(copies, 1), sums.shape.with(axis, x.shape[axis]));
        }, tf.clone(dy)),
    }),
  ],
  MirrorPad: [
    ["x"],
    (dy, [x], { paddings, mode }) => ({
      x: () =>
        paddings.reduce((sums, amounts, axis) => {
          const indices = tf.tensor1d(mirrorIndices(x.shape[axis], amounts, mode), "int32");
          if (indices.size === x.shape[axis]) return sums;
          return scatterAlong(sums, sums.shape.with(axis, x.shape[axis]), indices, axis);
        }, tf.clone(dy)),
    }),
  ],
  GatherV2: [
    ["x", "indices"],
    (dy, [x, indices], { axis, batchDims }) => ({
      x: () => scatterAlong(dy, x.shape, indices, axesOf(axis, x.rank)[0], batchDims),
      indices: none(indices),
    }),
  ],
  GatherNd: [
    ["params", "indices"],
    (dy, [params, indices]) => ({
      params: () => tf.scatterND(indices, dy, params.shape),
      indices: none(indices),
    }),
  ],
  ScatterNd: [
    ["indices"],
    (dy, [indices]) => ({ updates: () => tf.gatherND(dy, indices), indices: none(indices) }),
  ],
  StridedSlice: [
    ["x"],
    (dy, [x], attributes) => ({
      x: () => {
        const positions = tf.tensor(range(0, x.size), x.shape, "int32");
        const sources = runKernel("StridedSlice", { x: positions }, attributes);
        return tf.reshape(scatterAlong(dy, [x.size], sources, 0), x.shape);
      },
    }),
  ],
  TopK: [
    ["x"],
    (dys, [x], { k }) => ({
      x: () => {
        const [dy] = dys as unknown as tf.Tensor[];
        return scatterAlong(dy, x.shape, tf.topk(x, k).indices, x.rank - 1, x.rank - 1);
      },
    }),
  ],
};

/** Installs the rules. Loading another TensorFlow.js bundle undoes that, so each trace repeats it. */
export function correctGradients(): void {
  for (const [kernelName, [inputs, rule]] of Object.entries(RULES)) {
    tf.registerGradient({
      kernelName,
      ...(inputs === "all" ? { saveAllInputs: true } : { inputsToSave: inputs }),
      gradFunc: (dy, saved, attributes) =>
        rule(dy as tf.Tensor, saved, attributes as unknown as Attributes),
    });
  }
}
