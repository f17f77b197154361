/** The networks that the benchmarks share, on random data. */
import { arrayDataset } from "../src/data/dataset";
import { Key } from "../src/math/random";
import { type Workload, workload } from "./timing";

const key = Key.fromSeed(0);

/** With AdamW, as in PyTorch, unless `train` says otherwise. */
export function unetWorkload(widths: number[], train: object = {}, side = 28): Promise<Workload> {
  const images = arrayDataset({ values: key.uniform([512, side, side, 1]) }, { kind: "image" });
  return workload(
    { trainer: "ddpm", model: { widths }, train: { optimizer: "adamw", ...train } },
    images,
  );
}

export function mlpWorkload(
  columns: number,
  width: number,
  depth: number,
  batchSize: number,
): Promise<Workload> {
  const table = arrayDataset({ values: key.normal([4096, columns]) });
  return workload({ trainer: "ddpm", model: { width, depth }, train: { batchSize } }, table);
}
