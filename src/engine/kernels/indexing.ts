/** Kernels that read or write at computed positions, and those that make ranges. */
import { sizeOf } from "../../math/ndarray";
import { arithmetic, expand, fill, gather, reduce, reshape } from "../builders";
import type { Graph, Shape, Value } from "../graph";
import { axesOf, type Lowering } from "./kernel";

/** Turns indices [..., depth] into the leading axes of `shape` into flat row numbers [count]. */
function flatIndices(g: Graph, indices: Value, shape: Shape): Value {
  const depth = indices.shape.at(-1)!;
  const count = sizeOf(indices.shape) / depth;
  const strides = Int32Array.from({ length: depth }, (_, i) => sizeOf(shape.slice(i + 1, depth)));
  const rows = reshape(g, indices, [count, depth]);
  const offsets = arithmetic(g, "Mul", rows, g.constant(strides, [depth], "int32"));
  return reshape(g, reduce(g, "ReduceSum", offsets, [1]), [count]);
}

/** Adds row i of `updates` to row `rows[i]` of zeros. Unlike ScatterND, this has no data race. */
function scatterAdd(g: Graph, rows: Value, updates: Value, rowCount: number, shape: Shape): Value {
  const [count, width] = [sizeOf(rows.shape), sizeOf(shape) / rowCount];
  const inputs = [
    fill(g, [rowCount, width], 0, updates.dtype),
    expand(g, reshape(g, rows, [count, 1]), [count, width]),
    reshape(g, updates, [count, width]),
  ];
  const attributes = { axis: 0, reduction: "add" };
  return reshape(g, g.op("ScatterElements", inputs, [rowCount, width], { attributes }), shape);
}

export const indexingKernels: Record<string, Lowering> = {
  GatherV2(g, { x, indices }, attributes) {
    const [axis] = axesOf(attributes.axis, x.shape.length);
    const batchDims = attributes.batchDims ?? 0;
    if (batchDims === 0) return gather(g, x, indices, axis);
    const batch = sizeOf(x.shape.slice(0, batchDims));
    const outer = sizeOf(x.shape.slice(batchDims, axis));
    const inner = sizeOf(x.shape.slice(axis + 1));
    const picks = sizeOf(indices.shape) / batch;
    const flat = [batch, outer, picks, inner];
    const inputs = [
      reshape(g, x, [batch, outer, x.shape[axis], inner]),
      expand(g, reshape(g, indices, [batch, 1, picks, 1]), flat),
    ];
    const gathered = g.op("GatherElements", inputs, flat, { attributes: { axis: 2 } });
    return reshape(g, gathered, x.shape.toSpliced(axis, 1, ...indices.shape.slice(batchDims)));
  },
  GatherNd(g, { params, indices }) {
    const depth = indices.shape.at(-1)!;
    const row = params.shape.slice(depth);
    const rows = reshape(g, params, [sizeOf(params.shape.slice(0, depth)), ...row]);
    const gathered = gather(g, rows, flatIndices(g, indices, params.shape), 0);
    return reshape(g, gathered, [...indices.shape.slice(0, -1), ...row]);
  },
  ScatterNd(g, { indices, updates }, { shape }) {
    const rowCount = sizeOf(shape.slice(0, indices.shape.at(-1)));
    return scatterAdd(g, flatIndices(g, indices, shape), updates, rowCount, shape);
  },
  UnsortedSegmentSum(g, { x, segmentIds }, { numSegments }) {
    // ONNX counts a negative index from the back, so ids of −1 land in a spare row that is cut off.
    const shape = [numSegments + 1, ...x.shape.slice(segmentIds.shape.length)];
    const sums = scatterAdd(g, segmentIds, x, numSegments + 1, shape);
    const kept = Int32Array.from({ length: numSegments }, (_, i) => i);
    return gather(g, sums, g.constant(kept, [numSegments], "int32"), 0);
  },

  Range(g, _, { start, stop, step, dtype }) {
    const length = Math.max(0, Math.ceil((stop - start) / step));
    const values = Array.from({ length }, (_, i) => start + i * step);
    return g.constant(
      (dtype === "int32" ? Int32Array : Float32Array).from(values),
      [length],
      dtype,
    );
  },
  LinSpace(g, _, { start, stop, num }) {
    const step = (stop - start) / Math.max(1, num - 1);
    const values = Float32Array.from({ length: num }, (_, i) => start + i * step);
    return g.constant(values, [num], "float32");
  },
};
