/** The networks of an autoencoder, dense or convolutional. All take and give batches. */
import * as tf from "@tensorflow/tfjs-core";
import { flatten, silu } from "../engine";
import { range, sizeOf } from "../math/ndarray";
import { convolution, dense, type Layer } from "./layers";
import { mlp } from "./mlp";
import type { Weights } from "./weights";

export interface CoderNetworks {
  /** Gives a code's mean, then its log-variance, along the last axis. */
  encoder: Layer;
  decoder: Layer;
  /** Adds a network that scores examples, or their patches, as real or made. */
  discriminator(weights: Weights): Layer;
}

function chain(layers: readonly Layer[]): Layer {
  return (x) => layers.reduce((h, layer) => layer(h), x);
}

function reshapeTo(shape: readonly number[]): Layer {
  return (x) => tf.reshape(x, [x.shape[0], ...shape]);
}

export function denseNetworks(
  weights: Weights,
  shape: readonly number[],
  { hidden, latentSize }: { hidden: readonly number[]; latentSize: number },
): CoderNetworks {
  const size = sizeOf(shape);
  const decoder = mlp(weights.scope("decoder"), [latentSize, ...hidden.toReversed(), size]);
  return {
    encoder: chain([flatten, mlp(weights.scope("encoder"), [size, ...hidden, 2 * latentSize])]),
    decoder: chain([decoder, reshapeTo(shape)]),
    discriminator: (own) => chain([flatten, mlp(own, [size, 128, 128, 1])]),
  };
}

function residual(weights: Weights, width: number): Layer {
  const first = convolution(weights.scope("conv1"), width, width);
  const second = convolution(weights.scope("conv2"), width, width);
  return (x) => tf.add(x, second(silu(first(silu(x)))));
}

/** An image's height and width after halving them so many times, rounding up. */
export function halved([height, width]: readonly number[], times: number): [number, number] {
  return [Math.ceil(height / 2 ** times), Math.ceil(width / 2 ** times)];
}

export interface ConvolutionalOptions {
  /** Each width after the first halves the resolution. */
  widths: readonly number[];
  channels: number;
  /** If given, a dense layer joins the last map to a flat code. Otherwise that map is the code. */
  latentSize?: number;
}

export function convolutionalNetworks(
  weights: Weights,
  shape: readonly number[],
  { widths, channels, latentSize }: ConvolutionalOptions,
): CoderNetworks {
  const [height, width, colours = 1] = shape;
  const [levels, lowest] = [range(1, widths.length), widths.at(-1)!];
  const [down, up] = [weights.scope("encoder"), weights.scope("decoder")];
  const asImage = reshapeTo([height, width, colours]);
  const last = [...halved(shape, widths.length - 1), channels];
  const toCode = latentSize
    ? [flatten, dense(down.scope("code"), 2 * sizeOf(last), 2 * latentSize)]
    : [];
  const fromCode = latentSize
    ? [dense(up.scope("code"), latentSize, sizeOf(last)), reshapeTo(last)]
    : [];
  return {
    encoder: chain([
      asImage,
      convolution(down.scope("conv_in"), colours, widths[0]),
      ...levels.flatMap((level) => [
        silu,
        convolution(down.scope(level, "resample"), widths[level - 1], widths[level], { stride: 2 }),
        residual(down.scope(level), widths[level]),
      ]),
      silu,
      convolution(down.scope("conv_out"), lowest, 2 * channels),
      ...toCode,
    ]),
    decoder: chain([
      ...fromCode,
      convolution(up.scope("conv_in"), channels, lowest),
      ...levels
        .toReversed()
        .flatMap((level): Layer[] => [
          residual(up.scope(level), widths[level]),
          (h) => tf.image.resizeNearestNeighbor(silu(h) as tf.Tensor4D, halved(shape, level - 1)),
          convolution(up.scope(level, "resample"), widths[level], widths[level - 1]),
        ]),
      silu,
      convolution(up.scope("conv_out"), widths[0], colours),
      reshapeTo(shape),
    ]),
    discriminator: (own) =>
      chain([
        asImage,
        convolution(own.scope(0), colours, 16, { stride: 2 }),
        silu,
        convolution(own.scope(1), 16, 32, { stride: 2 }),
        silu,
        convolution(own.scope(2), 32, 1),
      ]),
  };
}
