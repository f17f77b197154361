/** Kernels that only move elements. */
import * as tf from "@tensorflow/tfjs-core";
import { range, sizeOf } from "../../math/ndarray";
import {
  concat,
  expand,
  gather,
  pad,
  reshape,
  reverse,
  slice,
  split,
  transpose,
} from "../builders";
import { axesOf, type Lowering } from "./kernel";

/** The source of each element along one axis after mirror padding. */
export function mirrorIndices(
  length: number,
  [before, after]: readonly [number, number],
  mode: "reflect" | "symmetric",
): Int32Array {
  const repeat = mode === "symmetric" ? 1 : 0;
  return Int32Array.from(range(-before, length + after), (i) =>
    i < 0 ? -i - repeat : i >= length ? 2 * (length - 1) + repeat - i : i,
  );
}

export const shapeKernels: Record<string, Lowering> = {
  Reshape: (g, { x }, { shape }) =>
    reshape(g, x, tf.util.inferFromImplicitShape(shape, sizeOf(x.shape))),
  ExpandDims(g, { input }, { dim }) {
    const [axis] = axesOf(dim, input.shape.length + 1);
    return reshape(g, input, input.shape.toSpliced(axis, 0, 1));
  },
  Transpose: (g, { x }, { perm }) => transpose(g, x, perm),
  Reverse: (g, { x }, { dims }) => reverse(g, x, axesOf(dims, x.shape.length)),
  PadV2: (g, { x }, { paddings, constantValue }) => pad(g, x, paddings, constantValue),
  MirrorPad: (g, { x }, { paddings, mode }) =>
    paddings.reduce((padded, amounts, axis) => {
      const indices = mirrorIndices(x.shape[axis], amounts, mode);
      if (indices.length === x.shape[axis]) return padded;
      return gather(g, padded, g.constant(indices, [indices.length], "int32"), axis);
    }, x),

  Tile(g, { x }, { reps }) {
    const shape = x.shape.map((length, axis) => length * reps[axis]);
    const broadcasts = reps.every((count, axis) => count === 1 || x.shape[axis] === 1);
    return broadcasts ? expand(g, x, shape) : g.op("Tile", [x, g.integers(reps)], shape);
  },
  Concat(g, inputs, { axis }) {
    const parts = Object.values(inputs);
    return concat(g, parts, axesOf(axis, parts[0].shape.length)[0]);
  },
  Pack(g, inputs, attributes) {
    const { shape } = inputs[0];
    const [axis] = axesOf(attributes.axis, shape.length + 1);
    const parts = Object.values(inputs).map((x) => reshape(g, x, shape.toSpliced(axis, 0, 1)));
    return concat(g, parts, axis);
  },
  SplitV(g, { x }, attributes) {
    const [axis] = axesOf(attributes.axis, x.shape.length);
    const info = x as unknown as tf.TensorInfo;
    const lengths = tf.backend_util.prepareSplitSize(info, attributes.numOrSizeSplits, axis);
    return split(g, x, lengths, axis);
  },
  Unpack(g, { value }, attributes) {
    const [axis] = axesOf(attributes.axis, value.shape.length);
    const parts = split(g, value, Array<number>(value.shape[axis]).fill(1), axis);
    return parts.map((part) => reshape(g, part, value.shape.toSpliced(axis, 1)));
  },

  Slice(g, { x }, { begin, size }) {
    const info = x as unknown as tf.TensorInfo;
    const [starts, shape] = tf.slice_util.parseSliceParams(info, begin, size);
    tf.slice_util.assertParamsValid(info, starts, shape);
    return slice(g, x, starts, shape);
  },
  StridedSlice(g, { x }, a) {
    const { begin, end, strides, finalShape } = tf.slice_util.sliceInfo(
      [...x.shape],
      a.begin,
      a.end,
      a.strides as number[],
      a.beginMask,
      a.endMask,
      a.ellipsisMask,
      a.newAxisMask,
      a.shrinkAxisMask,
    );
    const shape = begin.map((start, i) => Math.max(0, Math.ceil((end[i] - start) / strides[i])));
    return reshape(g, slice(g, x, begin, shape, strides), finalShape);
  },
};
