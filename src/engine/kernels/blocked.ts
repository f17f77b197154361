/**
 * ONNX Runtime's direct convolutions. It picks them only for constant weights, but named in the
 * graph they accept computed ones. Images are then stored as [B, C/b, H, W, b] for a block size b,
 * though their declared shape is [B, C, H, W]. The domain is internal to ONNX Runtime, so its version
 * is pinned, and runtime.ts checks these nodes against plain `Conv` at start-up.
 */
import { reduce, reshape, resizeTo, slice, transpose } from "../builders";
import type { Attribute, Graph, Shape, Value } from "../graph";
import { paddingOf, padImage, type Window } from "./window";

export const BLOCKED = "com.microsoft.nchwc";

function roundUp(length: number, block: number): number {
  return Math.ceil(length / block) * block;
}

/** From [B, H, W, C] to the blocked layout, with the channels padded to whole blocks. */
export function toBlocked(g: Graph, x: Value): Value {
  const [batch, height, width] = x.shape;
  const channels = roundUp(x.shape[3], g.target.block!);
  const whole = resizeTo(g, x, [batch, height, width, channels]);
  const options = { domain: BLOCKED, attributes: { channels_last: 1 } };
  return (
    blockedSource(g, whole) ??
    g.op("ReorderInput", [whole], [batch, channels, height, width], options)
  );
}

export function fromBlocked(g: Graph, x: Value, channels = x.shape[1]): Value {
  const options = { domain: BLOCKED, attributes: { channels, channels_last: 1 } };
  return g.op("ReorderOutput", [x], [x.shape[0], x.shape[2], x.shape[3], channels], options);
}

/** The blocked image from which `x` was made, if it was, and no channel was cut off. */
export function blockedSource(g: Graph, { node, shape }: Value): Value | undefined {
  return node?.type === "ReorderOutput" && shape[3] % g.target.block! === 0
    ? node.inputs[0]
    : undefined;
}

/** From [H, W, I, O] to the blocked filter layout, [O/b, I/b, H, W, b of I, b of O]. */
function blockedFilter(g: Graph, filter: Value): Value {
  const block = g.target.block!;
  const [height, width] = filter.shape;
  const [inputs, outputs] = filter.shape.slice(2).map((length) => roundUp(length, block));
  const whole = resizeTo(g, filter, [height, width, inputs, outputs]);
  const split = reshape(g, whole, [height * width, inputs / block, block, outputs / block, block]);
  return reshape(g, transpose(g, split, [3, 1, 0, 2, 4]), [outputs, inputs, height, width]);
}

export function blockedConvolution(
  g: Graph,
  x: Value,
  filter: Value,
  output: Shape,
  attributes: Record<string, Attribute>,
): Value {
  const weights = blockedFilter(g, filter);
  const shape = [x.shape[0], weights.shape[0], ...output];
  const y = g.op("Conv", [toBlocked(g, x), weights], shape, { domain: BLOCKED, attributes });
  return fromBlocked(g, y, filter.shape[3]);
}

/**
 * The filter's gradient is itself a convolution, with the batch as its channel axis and dy as its
 * filter. The image is x read as [1, B, H, W·I]: one pixel to the right is then a dilation of I, and
 * an output row holds all (column, input channel) pairs, wide enough for the kernel's full speed.
 * Each block of the batch is a group of its own, which spreads the work over the threads.
 */
export function blockedFilterGradient(g: Graph, x: Value, dy: Value, window: Window): Value {
  const block = g.target.block!;
  const { size, strides, dilations } = window;
  const batch = roundUp(x.shape[0], block);
  const [inputs, outputs, groups] = [x.shape[3], dy.shape[3], batch / block];

  // Padding beforehand is much faster than the `pads` attribute.
  const padded = padImage(g, resizeTo(g, x, x.shape.with(0, batch)), paddingOf(window));
  const planes = reshape(g, padded, [1, batch, padded.shape[1], padded.shape[2] * inputs]);
  const image = g.op("ReorderInput", [planes], planes.shape, { domain: BLOCKED });

  // From [B/b, b of B, O/b, h, w, b] to [B/b, O/b, h, w, b of B, b], by a reorder, which is threaded.
  const blocked = toBlocked(g, dy);
  const [, channels, rows, columns] = blocked.shape;
  const whole = resizeTo(g, blocked, blocked.shape.with(0, batch));
  const stacked = reshape(g, whole, [groups, block * block, (channels / block) * rows, columns]);
  const filter = reshape(g, fromBlocked(g, stacked), [groups * channels, block, rows, columns]);

  const reach = (size[1] - 1) * dilations[1] + 1;
  const attributes = {
    group: groups,
    strides: [dilations[0], 1],
    dilations: [strides[0], strides[1] * inputs],
  };
  const parts = g.op("Conv", [image, filter], [1, groups * channels, size[0], reach * inputs], {
    domain: BLOCKED,
    attributes,
  });
  const summed = reduce(
    g,
    "ReduceSum",
    reshape(g, parts, [groups, channels * size[0] * reach * inputs]),
    [0],
  );
  const gradient = fromBlocked(
    g,
    reshape(g, summed, [1, channels, size[0], reach * inputs]),
    outputs,
  );
  const dense = reshape(g, gradient, [size[0], reach, inputs, outputs]);
  return slice(g, dense, [0, 0, 0, 0], [...size, inputs, outputs], [1, dilations[1], 1, 1]);
}

/** Filters each channel by itself. The filter, [H, W, 1, C], is stored like an image of one example. */
export function blockedDepthwise(
  g: Graph,
  x: Value,
  filter: Value,
  output: Shape,
  attributes: Record<string, Attribute>,
): Value {
  const [height, width, , channels] = filter.shape;
  const taps = toBlocked(g, reshape(g, filter, [1, height, width, channels]));
  const group = taps.shape[1];
  const inputs = [toBlocked(g, x), reshape(g, taps, [group, 1, height, width])];
  const options = { domain: BLOCKED, attributes: { ...attributes, group } };
  return fromBlocked(g, g.op("Conv", inputs, [x.shape[0], group, ...output], options), channels);
}

/** At stride 1: each (example, channel) of x is filtered by its own plane of dy, and the examples add up. */
export function blockedDepthwiseGradient(g: Graph, x: Value, dy: Value, window: Window): Value {
  const [image, planes] = [padImage(g, x, paddingOf(window)), dy].map((v) => toBlocked(g, v));
  const [batch, channels] = image.shape;
  const group = batch * channels;
  const inputs = [
    reshape(g, image, [1, group, ...image.shape.slice(2)]),
    reshape(g, planes, [group, 1, ...planes.shape.slice(2)]),
  ];
  const options = { domain: BLOCKED, attributes: { group, strides: window.dilations } };
  const each = g.op("Conv", inputs, [1, group, ...window.size], options);
  const stacked = fromBlocked(g, reshape(g, each, [batch, channels, ...window.size]), x.shape[3]);
  return reduce(g, "ReduceSum", stacked, [0]);
}
