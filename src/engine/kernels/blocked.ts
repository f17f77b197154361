/**
 * ONNX Runtime's direct convolutions. It picks them only for constant weights, but named in the
 * graph they accept computed ones. Images are then stored as [B, C/b, H, W, b] for a block size b,
 * though their declared shape is [B, C, H, W]. The domain is internal to ONNX Runtime, so its version
 * is pinned, and runtime.ts checks these nodes against plain `Conv` at start-up.
 */
import { pad, reshape, resizeTo, transpose } from "../builders";
import type { Attribute, Graph, Shape, Value } from "../graph";
import { paddingOf, type Window } from "./window";

const domain = "com.microsoft.nchwc";

function roundUp(length: number, block: number): number {
  return Math.ceil(length / block) * block;
}

/** From [B, H, W, C] to the blocked layout, with the channels padded to whole blocks. */
function toBlocked(g: Graph, x: Value, block: number): Value {
  const [batch, height, width] = x.shape;
  const channels = roundUp(x.shape[3], block);
  const whole = resizeTo(g, x, [batch, height, width, channels]);
  const shape = [batch, channels, height, width];
  if (channels === block) return reshape(g, whole, shape);
  return g.op("ReorderInput", [whole], shape, { domain, attributes: { channels_last: 1 } });
}

function fromBlocked(g: Graph, x: Value, channels: number, block: number): Value {
  const shape = [x.shape[0], x.shape[2], x.shape[3], channels];
  if (channels === block) return reshape(g, x, shape);
  return g.op("ReorderOutput", [x], shape, { domain, attributes: { channels, channels_last: 1 } });
}

/** From [H, W, I, O] to the blocked filter layout, [O/b, I/b, H, W, b of I, b of O]. */
function blockedFilter(g: Graph, filter: Value, block: number): Value {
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
  block: number,
): Value {
  const weights = blockedFilter(g, filter, block);
  const shape = [x.shape[0], weights.shape[0], ...output];
  const y = g.op("Conv", [toBlocked(g, x, block), weights], shape, { domain, attributes });
  return fromBlocked(g, y, filter.shape[3], block);
}

/**
 * The filter's gradient is itself a convolution with the batch as its channel axis: the image is
 * x as [I, B, H, W], the filter is dy as [O, B, h, w], and strides and dilations trade places.
 */
export function blockedFilterGradient(
  g: Graph,
  x: Value,
  dy: Value,
  window: Window,
  block: number,
): Value {
  const [, height, width, inputs] = x.shape;
  const [, rows, columns, outputs] = dy.shape;
  const [batch, wholeOutputs] = [x.shape[0], outputs].map((length) => roundUp(length, block));

  const pixels = reshape(g, resizeTo(g, x, x.shape.with(0, batch)), [
    batch * height * width,
    inputs,
  ]);
  const planes = reshape(g, transpose(g, pixels, [1, 0]), [inputs, batch, height, width]);
  const image = g.op("ReorderInput", [planes], planes.shape, { domain });
  // Padding beforehand is twice as fast as the `pads` attribute.
  const stored = reshape(g, image, [(inputs * batch) / block, height, width, block]);
  const padded = pad(g, stored, [[0, 0], ...paddingOf(window), [0, 0]]);
  const paddedImage = reshape(g, padded, [inputs, batch, padded.shape[1], padded.shape[2]]);

  const whole = resizeTo(g, dy, [batch, rows, columns, wholeOutputs]);
  const split = [batch / block, block, rows * columns, wholeOutputs / block, block];
  const stacked = transpose(g, reshape(g, whole, split), [3, 0, 2, 1, 4]);
  const filter = reshape(g, stacked, [wholeOutputs, batch, rows, columns]);

  const attributes = { strides: window.dilations, dilations: window.strides };
  const shape = [inputs, wholeOutputs, ...window.size];
  const gradient = g.op("Conv", [paddedImage, filter], shape, { domain, attributes });
  return transpose(g, fromBlocked(g, gradient, outputs, block), [1, 2, 0, 3]);
}
