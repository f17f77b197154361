import { arithmetic, cast, compact, elementwise, expand, fill, negate } from "../builders";
import { type DType, type Graph, scalarOf, type Value } from "../graph";
import type { Lowering } from "./kernel";

function commonType(a: Value, b: Value): DType {
  return a.dtype === "float32" || b.dtype === "float32" ? "float32" : "int32";
}

function promote(g: Graph, a: Value, b: Value): [Value, Value] {
  return [cast(g, a, commonType(a, b)), cast(g, b, commonType(a, b))];
}

function unary(type: string, dtype?: DType): Lowering {
  return (g, { x }) => elementwise(g, type, [cast(g, x, "float32")], dtype);
}

function keepingType(type: string): Lowering {
  return (g, { x }) => elementwise(g, type, [x]);
}

function binary(type: string): Lowering {
  return (g, { a, b }) => arithmetic(g, type, ...promote(g, a, b));
}

function comparison(type: string): Lowering {
  return (g, { a, b }) => elementwise(g, type, promote(g, a, b), "bool");
}

function rounding(type: string): Lowering {
  return (g, { x }) => (x.dtype === "float32" ? elementwise(g, type, [x]) : x);
}

const SAME_NAME = "Acos Acosh Asin Asinh Atan Atanh Cos Cosh Elu Erf Exp Log Reciprocal Selu Sigmoid Sin Sinh Softplus Sqrt Tan Tanh"; // prettier-ignore

export const elementwiseKernels: Record<string, Lowering> = {
  ...Object.fromEntries(SAME_NAME.split(" ").map((name) => [name, unary(name)])),
  Abs: keepingType("Abs"),
  Neg: (g, { x }) => negate(g, x),
  Sign: keepingType("Sign"),
  Relu: keepingType("Relu"),
  LogicalNot: keepingType("Not"),
  Ceil: rounding("Ceil"),
  Floor: rounding("Floor"),
  Round: rounding("Round"),
  IsNan: unary("IsNaN", "bool"),
  IsInf: unary("IsInf", "bool"),

  Add: binary("Add"),
  Sub: binary("Sub"),
  Multiply: binary("Mul"),
  RealDiv: binary("Div"),
  Maximum: binary("Max"),
  Minimum: binary("Min"),
  Pow(g, { a, b }) {
    const [base, exponent] = promote(g, a, b);
    if (scalarOf(exponent) === 2 && exponent.shape.length === 0) {
      return arithmetic(g, "Mul", base, base);
    }
    return arithmetic(g, "Pow", base, exponent);
  },

  Equal: comparison("Equal"),
  Greater: comparison("Greater"),
  GreaterEqual: comparison("GreaterOrEqual"),
  Less: comparison("Less"),
  LessEqual: comparison("LessOrEqual"),
  LogicalAnd: (g, { a, b }) => elementwise(g, "And", [a, b]),
  LogicalOr: (g, { a, b }) => elementwise(g, "Or", [a, b]),
  Select(g, { condition, t, e }) {
    const chosen = elementwise(g, "Where", [condition, ...promote(g, t, e)], commonType(t, e));
    return t.dtype === e.dtype ? cast(g, chosen, t.dtype) : chosen;
  },

  ClipByValue(g, { x }, { clipValueMin, clipValueMax }) {
    const limit = x.dtype === "int32" ? 2 ** 31 - 1 : Infinity;
    const bounds = [Math.max(clipValueMin, -limit), Math.min(clipValueMax, limit)];
    const inputs = [compact(x), ...bounds.map((bound) => g.scalar(bound, x.dtype))];
    return expand(g, g.op("Clip", inputs, inputs[0].shape), x.shape);
  },
  LeakyRelu: (g, { x }, { alpha }) =>
    g.op("LeakyRelu", [x], x.shape, { attributes: { alpha: { float: alpha } } }),
  Softmax: (g, { logits }) => g.op("Softmax", [logits], logits.shape),

  Cast: (g, { x }, { dtype }) => cast(g, x, dtype),
  Identity: (_, { x }) => x,
  Fill: (g, _, { shape, value, dtype }) => fill(g, shape, value, dtype ?? "float32"),
  OnesLike: (g, { x }) => fill(g, x.shape, 1, x.dtype),
  ZerosLike: (g, { x }) => fill(g, x.shape, 0, x.dtype),
};
