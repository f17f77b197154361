/**
 * Keeps images in the blocked layout between convolutions, and fuses what follows them.
 *
 * Read as [1, B·C, 1, H·W], a blocked batch is one image with a channel for each (example, channel).
 * A depthwise convolution of that view scales, shifts or sums each of them in one threaded pass,
 * which is most of what a normalisation and its gradient do.
 */
import { sameShape, sizeOf } from "../math/ndarray";
import { arithmetic, concat, expand, fill, reduce, reshape, split } from "./builders";
import type { Graph, Node, Value } from "./graph";
import { BLOCKED, blockedSource, fromBlocked, toBlocked } from "./kernels/blocked";
import type { Rule } from "./rewrite";

const ELEMENTWISE = /^(Add|Sub|Mul|Div|Max|Min|Neg|Abs|Exp|Sqrt|Sigmoid|Tanh|Relu|LeakyRelu)$/;

function channelView(g: Graph, blocked: Value): Value {
  const [batch, channels, height, width] = blocked.shape;
  return reshape(g, blocked, [1, batch * channels, 1, height * width]);
}

function depthwise(g: Graph, view: Value, filter: Value): Value {
  const [, group, , pixels] = view.shape;
  const taps = sizeOf(filter.shape) / group;
  const inputs = [view, reshape(g, filter, [group, 1, 1, taps])];
  return g.op("Conv", inputs, [1, group, 1, pixels - taps + 1], {
    domain: BLOCKED,
    attributes: { group },
  });
}

/** Whether `x` holds one number for each channel, or for each example and channel. */
function isPerChannel({ shape }: Value, image: Value): boolean {
  return shape.at(-1) === image.shape[3] && sizeOf(shape.slice(-3, -1)) === 1;
}

/** A convolution with a bias (input 2) or a whole image (input 3) added to its result. */
function withAddend(g: Graph, { node, shape }: Value, position: 2 | 3, addend: Value): Value {
  const [x, filter, bias, sum] = node!.inputs;
  const fitted = reshape(g, addend, position === 2 ? [shape[1]] : shape);
  const inputs =
    position === 2
      ? [x, filter, bias ? arithmetic(g, "Add", bias, fitted) : fitted, ...(sum ? [sum] : [])]
      : [x, filter, bias ?? fill(g, [shape[1]], 0, "float32"), fitted];
  return g.op("Conv", inputs, shape, node);
}

/** The convolution that made a blocked image, seen through a change of view. */
function convolutionBehind(blocked: Value | undefined): Value | undefined {
  const source = blocked?.node?.type === "Reshape" ? blocked.node.inputs[0] : blocked;
  return source?.node?.type === "Conv" ? source : undefined;
}

/** x ⊙ a or x + a, where a is by channel. A convolution that only this node uses absorbs a sum. */
function perChannel(g: Graph, type: string, blocked: Value, a: Value, soleUse: boolean): Value {
  const [batch, channels] = blocked.shape;
  const forAll = (): Value =>
    expand(g, reshape(g, a, [sizeOf(a.shape) / channels, channels]), [batch, channels]);
  if (type === "Mul") return depthwise(g, channelView(g, blocked), forAll());
  const made = soleUse ? convolutionBehind(blocked) : undefined;
  if (made?.shape[1] === sizeOf(a.shape)) return withAddend(g, made, 2, a);
  const ones = fill(g, [batch * channels], 1, "float32");
  const carrier =
    made?.shape[1] === batch * channels ? made : depthwise(g, channelView(g, blocked), ones);
  return withAddend(g, carrier, 2, forAll());
}

function elementwiseRule(
  g: Graph,
  node: Node,
  inputs: Value[],
  soleUse: boolean[],
): Value | undefined {
  const [result] = node.outputs;
  const isWhole = ({ shape }: Value): boolean => sameShape(shape, result.shape);
  const lead = inputs.findIndex((x) => isWhole(x) && blockedSource(g, x));
  if (lead < 0) return undefined;
  const blocked = blockedSource(g, inputs[lead])!;
  const done = (y: Value): Value => fromBlocked(g, reshape(g, y, blocked.shape));

  if (node.type === "Add" && inputs.every(isWhole)) {
    for (const side of [1, 0]) {
      const made = soleUse[side] && convolutionBehind(blockedSource(g, inputs[side]));
      if (made && made.node!.inputs.length < 4)
        return done(withAddend(g, made, 3, toBlocked(g, inputs[1 - side])));
    }
  }
  if (inputs.every((x) => isWhole(x) || sizeOf(x.shape) === 1)) {
    const views = inputs.map((x) => (isWhole(x) ? channelView(g, toBlocked(g, x)) : x));
    return done(g.op(node.type, views, views[lead].shape, node));
  }
  const other = inputs[1 - lead];
  if (!/Add|Mul/.test(node.type) || !isPerChannel(other, result)) return undefined;
  return done(perChannel(g, node.type, blocked, other, soleUse[lead]));
}

/** A sum or mean over the pixels, and perhaps the batch. That of a product needs no product image. */
function reductionRule(
  g: Graph,
  node: Node,
  [x, axes]: Value[],
  soleUse: boolean[],
): Value | undefined {
  const blocked = blockedSource(g, x);
  const over = (axes.data as BigInt64Array).join();
  if (!blocked || (over !== "1,2" && over !== "0,1,2")) return undefined;
  const [batch, channels, height, width] = blocked.shape;
  const view = channelView(g, blocked);
  const factors = view.node?.type === "Mul" && soleUse[0] ? view.node.inputs : [];
  const isProduct = factors.length > 0 && sameShape(factors[0].shape, factors[1].shape);
  const pooled = isProduct
    ? depthwise(g, factors[0], factors[1])
    : g.op("GlobalAveragePool", [view], view.shape.with(3, 1), { domain: BLOCKED });
  const scale = (height * width) ** ((node.type === "ReduceSum" ? 1 : 0) - (isProduct ? 1 : 0));
  const each = arithmetic(g, "Mul", reshape(g, pooled, [batch, channels]), g.scalar(scale));
  return reshape(g, over === "1,2" ? each : reduce(g, node.type, each, [0]), node.outputs[0].shape);
}

const stayBlocked: Rule = (g, node, inputs, soleUse) => {
  const { type, attributes, outputs } = node;
  if (type === "ReorderInput" && attributes.channels_last) return toBlocked(g, inputs[0]);
  if (ELEMENTWISE.test(type)) return elementwiseRule(g, node, inputs, soleUse);
  if (type === "ReduceSum" || type === "ReduceMean") return reductionRule(g, node, inputs, soleUse);

  const inWholeBlocks = (values: Value[]): boolean =>
    values.every(({ shape }) => shape[3] % g.target.block! === 0);
  if (attributes.axis !== 3 || !inputs.some((x) => blockedSource(g, x))) return undefined;
  if (type === "Concat" && inWholeBlocks(inputs)) {
    const parts = inputs.map((x) => toBlocked(g, x));
    return fromBlocked(g, concat(g, parts, 1));
  }
  if (type === "Split" && inWholeBlocks(outputs)) {
    const lengths = outputs.map(({ shape }) => shape[3]);
    return split(g, toBlocked(g, inputs[0]), lengths, 1).map((part) => fromBlocked(g, part));
  }
  return undefined;
};

/** With exactly one block of channels the two layouts are the same, and a reorder is a reshape. */
const dropTrivialReorders: Rule = (g, { type, attributes, outputs: [{ shape }] }, [x]) => {
  if (!attributes.channels_last) return undefined;
  const channels = type === "ReorderInput" ? shape[1] : shape[3];
  return channels === g.target.block ? reshape(g, x, shape) : undefined;
};

/** The rules to apply in turn to a graph of these nodes. */
export function layoutRules(nodes: readonly Node[]): Rule[] {
  return nodes.some(({ domain }) => domain === BLOCKED) ? [stayBlocked, dropTrivialReorders] : [];
}
