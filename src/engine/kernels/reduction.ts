/** Reductions, scans and matrix products. */
import { sizeOf } from "../../math/ndarray";
import { cast, gemm, reduce, reshape, transpose } from "../builders";
import type { Graph, Value } from "../graph";
import { axesOf, type Lowering } from "./kernel";

function reduction(type: string, dtype?: "float32"): Lowering {
  return (g, { x }, { axis, reductionIndices, keepDims }) => {
    const axes = axesOf(axis ?? reductionIndices, x.shape.length);
    const numeric = cast(g, x, dtype ?? (x.dtype === "bool" ? "int32" : x.dtype));
    const reduced = reduce(g, type, numeric, axes);
    const remaining = x.shape.filter((_, i) => !axes.includes(i));
    return keepDims ? reduced : reshape(g, reduced, remaining);
  };
}

function logical(type: string): Lowering {
  return (g, inputs, attributes) =>
    cast(g, reduction(type)(g, inputs, attributes) as Value, "bool");
}

function argument(type: string): Lowering {
  return (g, { x }, attributes) => {
    const [axis] = axesOf(attributes.axis, x.shape.length);
    const options = { dtype: "int64", attributes: { axis, keepdims: 0 } } as const;
    return cast(g, g.op(type, [x], x.shape.toSpliced(axis, 1), options), "int32");
  };
}

function swapLastAxes(g: Graph, x: Value): Value {
  const order = [...x.shape.keys()];
  return transpose(g, x, [...order.slice(0, -2), ...order.slice(-2).reverse()]);
}

export const reductionKernels: Record<string, Lowering> = {
  Sum: reduction("ReduceSum"),
  Mean: reduction("ReduceMean", "float32"),
  Prod: reduction("ReduceProd"),
  Max: reduction("ReduceMax"),
  Min: reduction("ReduceMin"),
  All: logical("ReduceMin"),
  Any: logical("ReduceMax"),
  ArgMax: argument("ArgMax"),
  ArgMin: argument("ArgMin"),
  Cumsum(g, { x }, { axis, exclusive, reverse }) {
    const along = g.scalar(axesOf(axis, x.shape.length)[0], "int32");
    const attributes = { exclusive: +exclusive, reverse: +reverse };
    return g.op("CumSum", [x, along], x.shape, { attributes });
  },
  TopK(g, { x }, { k }) {
    const shape = x.shape.with(-1, k);
    const results = [x.dtype, "int64" as const].map((dtype) => ({ shape, dtype }));
    const [values, indices] = g.multiOp("TopK", [x, g.integers([k])], results);
    return [values, cast(g, indices, "int32")];
  },

  BatchMatMul(g, { a, b }, { transposeA, transposeB }) {
    const [rows, inner] = transposeA ? a.shape.slice(-2).reverse() : a.shape.slice(-2);
    const [innerB, columns] = transposeB ? b.shape.slice(-2).reverse() : b.shape.slice(-2);
    if (inner !== innerB) {
      throw new Error(`matMul: the inner sizes of [${a.shape}] and [${b.shape}] differ`);
    }
    const rank = Math.max(a.shape.length, b.shape.length);
    const batch = Array.from({ length: rank - 2 }, (_, i) =>
      Math.max(a.shape.at(i - rank) ?? 1, b.shape.at(i - rank) ?? 1),
    );
    const shape = [...batch, rows, columns];
    const matrix = (x: Value): Value =>
      reshape(g, x, [sizeOf(x.shape.slice(0, -1)), x.shape.at(-1)!]);
    // With one right-hand matrix for the whole batch, this is a single large product.
    if (sizeOf(b.shape.slice(0, -2)) === 1 && (!transposeA || sizeOf(batch) === 1)) {
      return reshape(g, gemm(g, matrix(a), matrix(b), transposeA, transposeB), shape);
    }
    if (g.target.block && (transposeA || transposeB)) {
      const attributes = { transA: +transposeA, transB: +transposeB };
      return g.op("FusedMatMul", [a, b], shape, { domain: "com.microsoft", attributes });
    }
    const factors = [transposeA ? swapLastAxes(g, a) : a, transposeB ? swapLastAxes(g, b) : b];
    return g.op("MatMul", factors, shape);
  },
};
