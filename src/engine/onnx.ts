/** Serialises a graph as an ONNX ModelProto. Field numbers are those of onnx.proto. */
import { bytesOf } from "../formats/bytes";
import { encodeMessage, type Message, repeated } from "../formats/protobuf";
import type { Attribute, DType, Graph, Node, Value } from "./graph";

export const ELEMENT_TYPE: Record<DType, number> = { float32: 1, int32: 6, int64: 7, bool: 9 };
const IR_VERSION = 8;
const OPSET = 18;

export interface OnnxModel {
  bytes: Uint8Array;
  /** The inputs on which some output depends. */
  inputs: Value[];
}

// prettier-ignore
function attribute(name: string, value: Attribute): Message {
  if (typeof value === "number") return [[1, name], [20, 2], [3, value]];
  if (typeof value === "string") return [[1, name], [20, 3], [4, value]];
  if ("float" in value) return [[1, name], [20, 1], [2, value]];
  return [[1, name], [20, 7], ...repeated(8, value)];
}

function node(
  { type, domain, inputs, outputs, attributes }: Node,
  renamed: Map<Value, string>,
): Message {
  const names = (values: readonly Value[]): string[] =>
    values.map((value) => renamed.get(value) ?? value.name);
  const fields = Object.entries(attributes).map(([name, value]) => attribute(name, value));
  return [
    ...repeated(1, names(inputs)),
    ...repeated(2, names(outputs)),
    [3, `${type}_${outputs[0].name}`],
    [4, type],
    ...repeated(5, fields),
    [7, domain],
  ];
}

function initializer({ name, shape, dtype, data }: Value): Message {
  return [...repeated(1, shape), [2, ELEMENT_TYPE[dtype]], [8, name], [9, bytesOf(data!)]];
}

// prettier-ignore
function valueInfo({ name, shape, dtype }: Value): Message {
  const dimensions = repeated(1, shape.map((length): Message => [[1, length]]));
  return [[1, name], [2, [[1, [[1, ELEMENT_TYPE[dtype]], [2, dimensions]]]]]];
}

/** The model that computes `outputs`, under their keys as names. Dead nodes are left out. */
export function toOnnx(graph: Graph, outputs: Record<string, Value>): OnnxModel {
  // A result takes its name directly where it can, since an Identity node costs a copy.
  const renamed = new Map<Value, string>();
  const nodes = graph.nodesFor(Object.values(outputs));
  const results = Object.entries(outputs).map(([name, value]) => {
    const result = { name, shape: value.shape, dtype: value.dtype };
    if (value.node && !renamed.has(value)) renamed.set(value, name);
    else
      nodes.push({
        type: "Identity",
        domain: "",
        inputs: [value],
        outputs: [result],
        attributes: {},
      });
    return result;
  });
  const leaves = [...new Set(nodes.flatMap(({ inputs }) => inputs))].filter((v) => !v.node);
  const inputs = leaves.filter(({ data }) => !data);
  const constants = leaves.filter(({ data }) => data);
  const body: Message = [
    ...nodes.map((each) => [1, node(each, renamed)] as const),
    [2, "priorkit"],
    ...repeated(5, constants.map(initializer)),
    ...repeated(11, inputs.map(valueInfo)),
    ...repeated(12, results.map(valueInfo)),
  ];
  const domains = [...new Set(["", ...nodes.map(({ domain }) => domain)])];
  // prettier-ignore
  const opsets = domains.map((domain): Message => [[1, domain], [2, domain ? 1 : OPSET]]);
  const model: Message = [[1, IR_VERSION], [2, "priorkit"], [7, body], ...repeated(8, opsets)];
  return { bytes: encodeMessage(model), inputs };
}
