/**
 * A small network, trained on the spot, in whose features images are compared. It learns the
 * images' classes, or without any, whether an image has been turned, blurred or given noise.
 *
 * @see Gidaris, Singh and Komodakis (2018), "Unsupervised Representation Learning by Predicting Image Rotations".
 */
import * as tf from "@tensorflow/tfjs-core";
import type { Dataset } from "../data/dataset";
import { batchesOf, mapBatches } from "../data/examples";
import { resizeImages } from "../data/images";
import { compile, flatten, silu } from "../engine";
import { type NdArray, ndarray, sliceRows, takeRows, zeros } from "../math/ndarray";
import { Key } from "../math/random";
import { convolution, dense } from "../nn/layers";
import { Weights } from "../nn/weights";
import { type Reporter, silent } from "../reporter";
import { completeSettings } from "../training/settings";
import { lossStage } from "../training/stage";
import { stepperFor } from "../training/stepper";

/** All of it takes images [count, H, W, C] in [0, 1]. */
export interface FeatureNetwork extends Disposable {
  /** [count, 64] */
  features(images: NdArray): Promise<NdArray>;
  /** The likeliest class of each image, as [count]. */
  classify(images: NdArray): Promise<NdArray>;
}

export interface FeatureOptions {
  steps?: number;
  reporter?: Reporter;
}

const FEATURES = 64;
const LARGEST_SIDE = 32;
/** Without classes, the network tells these apart: four quarter turns, then two faults. */
const [TURNS, BLURRED, NOISY, CHANGES] = [4, 4, 5, 6];

function shrunk(images: NdArray): NdArray {
  const [, height, width] = images.shape;
  if (Math.max(height, width) <= LARGEST_SIDE) return images;
  return resizeImages(
    images,
    [Math.min(height, LARGEST_SIDE), Math.min(width, LARGEST_SIDE)],
    true,
  );
}

/** Turns each image by its number of quarters. Images that are not square are mirrored instead. */
function turned({ shape, data }: NdArray, turns: ArrayLike<number>): NdArray {
  const [count, height, width, channels] = shape;
  const result = zeros(shape);
  for (let n = 0, to = 0; n < count; n++) {
    const [flipY, flipX] = [turns[n] >= 2, turns[n] === 1 || turns[n] === 2];
    const swap = height === width && turns[n] % 2 === 1;
    for (let i = 0; i < height; i++) {
      for (let j = 0; j < width; j++) {
        const [y, x] = swap ? [j, i] : [i, j];
        const from =
          ((n * height + (flipY ? height - 1 - y : y)) * width + (flipX ? width - 1 - x : x)) *
          channels;
        for (let c = 0; c < channels; c++) result.data[to++] = data[from + c];
      }
    }
  }
  return result;
}

function changed(images: NdArray, changes: Int32Array, key: Key): NdArray {
  const [, height, width] = images.shape;
  const result = turned(
    images,
    changes.map((change) => (change < TURNS ? change : 0)),
  );
  const stream = key.child("noise").stream();
  changes.forEach((change, i) => {
    const image = sliceRows(result, i, i + 1);
    if (change === NOISY) image.data.set(image.data.map((value) => value + 0.1 * stream.normal()));
    if (change !== BLURRED) return;
    const half = resizeImages(image, [Math.ceil(height / 2), Math.ceil(width / 2)], true);
    image.data.set(resizeImages(half, [height, width], true).data);
  });
  return result;
}

type Outputs = { features: tf.Tensor; logits: tf.Tensor };

function buildClassifier(
  weights: Weights,
  shape: readonly number[],
  classes: number,
): (images: tf.Tensor) => Outputs {
  const [height, width, channels] = shape;
  const stride = Math.max(height, width) > 16 ? 2 : 1;
  const first = convolution(weights.scope("first"), channels, 16, { stride });
  const second = convolution(weights.scope("second"), 16, 32, { stride: 2 });
  const cells = Math.ceil(height / stride / 2) * Math.ceil(width / stride / 2);
  const hidden = dense(weights.scope("hidden"), 32 * cells, FEATURES);
  const output = dense(weights.scope("output"), FEATURES, classes);
  return (images) => {
    const features = silu(hidden(flatten(silu(second(silu(first(tf.sub(tf.mul(images, 4), 1))))))));
    return { features, logits: output(features) };
  };
}

/** The same examples always give the same network. */
export async function trainFeatureNetwork(
  dataset: Dataset,
  options: FeatureOptions = {},
): Promise<FeatureNetwork> {
  const { steps = 1000, reporter = silent } = options;
  const key = Key.fromSeed(0).child("feature network");
  const named = dataset.layout.classes?.length ?? 0;
  const classes = named > 1 ? named : CHANGES;
  const weights = new Weights(key.child("weights"));
  const network = buildClassifier(
    weights,
    shrunk(dataset.read([0]).values).shape.slice(1),
    classes,
  );
  const stage = lossStage<Int32Array, { images: tf.Tensor; labels: tf.Tensor }>({
    name: "feature network",
    parameters: weights.parameters,
    train: { count: dataset.count, batch: (indices) => indices },
    inputs(indices, stepKey) {
      const { values, labels } = dataset.read(indices);
      if (named > 1)
        return { images: shrunk(values), labels: ndarray(Int32Array.from(labels!.data)) };
      const changes = Int32Array.from(
        stepKey.draw([indices.length], (s) => s.integer(CHANGES)).data,
      );
      return { images: changed(shrunk(values), changes, stepKey), labels: ndarray(changes) };
    },
    loss({ images, labels }) {
      const chosen = tf.mul(
        tf.logSoftmax(network(images).logits),
        tf.oneHot(labels, classes, 1, 0, "float32"),
      );
      return tf.neg(tf.mean(tf.sum(chosen, 1)));
    },
  });
  using stepper = await stepperFor(
    stage,
    completeSettings({ steps, batchSize: 64, learningRate: 6e-3 }, {}),
    key,
  );
  const progress = reporter.start(stage.name, steps);
  for (let step = 0; step < steps; step++)
    progress.update(step + 1, (await stepper.step(step)).figures);
  progress.finish();
  stepper.useInferenceWeights();

  const infer = compile((images: tf.Tensor) => {
    const { features, logits } = network(images);
    return { features, classes: tf.argMax(logits, 1) };
  });
  const reader =
    (name: "features" | "classes") =>
    (images: NdArray): Promise<NdArray> =>
      mapBatches(
        batchesOf(images.shape[0], 256),
        async (rows) => (await infer(shrunk(takeRows(images, rows))))[name],
      );
  return {
    features: reader("features"),
    classify: reader("classes"),
    [Symbol.dispose]() {
      infer[Symbol.dispose]();
      weights[Symbol.dispose]();
    },
  };
}
