/** For experiments that train several priors alike, and compare their samples. */
import * as path from "node:path";
import {
  arrayDataset,
  type Dataset,
  frechetDistance,
  loadSplits,
  type NdArray,
  precisionRecall,
  type Prior,
  readFirst,
  sample,
  type SampleOptions,
  train,
  type TrainOptions,
  type TrainResult,
} from "../index";
import { type Chart, chartToPng } from "../src/formats/chart";
import { writeAtomic } from "../src/formats/files";
import { encodeRows } from "../src/formats/picture";
import { sliceRows } from "../src/math/ndarray";
import { type FeatureNetwork, trainFeatureNetwork } from "../src/metrics/features";
import type { Finding, Workspace } from "./experiment";

/** The U-Net of the experiments on 14×14 images. */
export const SMALL_UNET = { widths: [16, 32], attention: [] };

const SHOWN = 12;

/** One optimizer for every method, so that a comparison is of the methods alone. */
const COMMON_SETTINGS = { optimizer: "adamw", sampleEvery: 0, validateEvery: 0 };

/** Owns the priors that it trains. */
export class Comparison implements Disposable {
  private readonly owned: Disposable[] = [];

  constructor(private readonly workspace: Workspace) {}

  /** `seconds` is processor time, which other programs do not disturb. */
  async train<P extends Prior = Prior>(
    name: string,
    config: { train?: object; [key: string]: unknown },
    options: TrainOptions,
  ): Promise<TrainResult<P> & { seconds: number }> {
    const { folder, reporter } = this.workspace;
    const quiet = { ...config, train: { ...COMMON_SETTINGS, ...config.train } };
    const before = process.cpuUsage();
    const result = await train<P>(quiet, { ...options, reporter, out: path.join(folder, name) });
    const { user, system } = process.cpuUsage(before);
    this.owned.push(result.prior);
    return { ...result, seconds: (user + system) / 1e6 };
  }

  sample(
    prior: Prior,
    count: number,
    options?: SampleOptions["options"],
    seed = 0,
  ): Promise<NdArray> {
    return sample(prior, { count, options, seed, reporter: this.workspace.reporter });
  }

  /** Draws the first few images of each set in a labelled row. */
  async rows(name: string, sets: Record<string, NdArray>): Promise<void> {
    const firsts = Object.entries(sets).map(([label, set]) => [label, sliceRows(set, 0, SHOWN)]);
    this.write(name, await encodeRows(Object.fromEntries(firsts)));
  }

  async charts(name: string, charts: Chart[], columns = charts.length): Promise<void> {
    const resolve = { scale: { color: "independent" } };
    this.write(name, await chartToPng({ concat: charts, columns, resolve } as Chart));
  }

  /** A built-in set at 14×14 without its labels, and a classifier trained with them. */
  async smallImages(name: "mnist" | "fashion-mnist"): Promise<SmallImages> {
    const { train: labelled, test } = await loadSplits({
      name,
      size: 14,
      labels: true,
      limit: 20_000,
    });
    const { values, labels } = readFirst(labelled);
    const classifier = await trainFeatureNetwork(labelled, {
      ...this.workspace,
      steps: 600,
    });
    this.owned.push(classifier);
    const held = readFirst(test!, 1000).values;
    return {
      dataset: imageSet(values),
      labels: labels!,
      test: held,
      classifier,
      async judge(samples, real = held) {
        const [made, wanted] = [
          await classifier.features(samples),
          await classifier.features(real),
        ];
        return {
          distance: frechetDistance(made, wanted),
          ...(await precisionRecall(made, wanted)),
        };
      },
    };
  }

  [Symbol.dispose](): void {
    for (const part of this.owned) part[Symbol.dispose]();
  }

  private write(name: string, png: Buffer): void {
    writeAtomic(path.join(this.workspace.folder, `${name}.png`), png);
  }
}

export interface SmallImages {
  dataset: Dataset;
  labels: NdArray;
  test: NdArray;
  classifier: FeatureNetwork;
  /** The Fréchet distance, precision and recall in the classifier's features; by default against `test`. */
  judge(
    samples: NdArray,
    real?: NdArray,
  ): Promise<Record<"distance" | "precision" | "recall", number>>;
}

export function imageSet(values: NdArray): Dataset {
  return arrayDataset({ values }, { kind: "image" });
}

export function between(ours: number, low: number, high: number): Pick<Finding, "ours" | "mark"> {
  return { ours, mark: { text: `${low} to ${high}`, met: ours >= low && ours <= high } };
}
