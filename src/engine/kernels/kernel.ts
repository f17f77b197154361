import type * as tf from "@tensorflow/tfjs-core";
import type { Graph, Value } from "../graph";

/** The attributes of the TensorFlow.js kernels that we lower. Each kernel has a few of them. */
export interface Attributes {
  activation: tf.fused.Activation;
  alignCorners: boolean;
  alpha: number;
  axis: number | number[];
  batchDims: number;
  begin: number[];
  beginMask: number;
  clipValueMax: number;
  clipValueMin: number;
  constantValue: number;
  dataFormat: "NHWC" | "NCHW";
  depth: number;
  dilations: number | [number, number];
  dim: number;
  dimRoundingMode: "floor" | "round" | "ceil";
  dims: number | number[];
  dtype: "float32" | "int32" | "bool";
  ellipsisMask: number;
  end: number[];
  endMask: number;
  equation: string;
  exclusive: boolean;
  filterShape: [number, number, number, number];
  filterSize: number | [number, number];
  halfPixelCenters: boolean;
  inputShape: [number, number, number, number];
  k: number;
  keepDims: boolean;
  leakyreluAlpha: number;
  mode: "reflect" | "symmetric";
  newAxisMask: number;
  num: number;
  numOrSizeSplits: number | number[];
  numSegments: number;
  offValue: number;
  onValue: number;
  pad: "valid" | "same" | number | tf.backend_util.ExplicitPadding;
  paddings: [number, number][];
  perm: number[];
  reductionIndices: number | number[];
  reps: number[];
  reverse: boolean;
  shape: number[];
  shrinkAxisMask: number;
  side: "left" | "right";
  size: number[];
  start: number;
  step: number;
  stop: number;
  strides: number | [number, number];
  transposeA: boolean;
  transposeB: boolean;
  value: number;
  varianceEpsilon: number;
}

/** A kernel as ONNX nodes. Kernels with a list of inputs get them under "0", "1", and so on. */
export type Lowering = (
  g: Graph,
  inputs: Record<string, Value>,
  attributes: Attributes,
) => Value | Value[];

/** A kernel written with other TensorFlow.js operations, which are traced in its place. */
export type Composite = (inputs: Record<string, tf.Tensor>, attributes: Attributes) => tf.Tensor;

/** Non-negative axes from an attribute that may be absent, negative or a list. */
export function axesOf(axis: number | number[] | undefined | null, rank: number): number[] {
  if (axis === undefined || axis === null) return [...Array(rank).keys()];
  return [axis].flat().map((index) => (index < 0 ? index + rank : index));
}
