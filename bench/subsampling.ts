/** What training on a subset of the pixels saves: processor time and peak memory of a step. */
import { execFileSync } from "node:child_process";
import * as path from "node:path";
import { formatTable } from "../cli/terminal";
import { arrayDataset, Key } from "../index";
import { engineInfo } from "../src/engine";
import { workload } from "./timing";

const SIDE = 64;
const STEPS = 4;

interface StepCost {
  milliseconds: number;
  /** The process's peak, less what it held before the model was built. */
  megabytes: number;
}

/** The default network on 16 colour images, with an inner grid of 16×16. */
async function measure(subsample: number): Promise<StepCost> {
  const values = Key.fromSeed(0).uniform([32, SIDE, SIDE, 3]);
  await engineInfo();
  const held = process.memoryUsage.rss();
  using training = await workload(
    { trainer: "function-space", model: { subsample, grid: 16 }, train: { batchSize: 16 } },
    arrayDataset({ values }, { kind: "image" }),
  );
  for (let i = 0; i < 2; i++) await training.step();
  const before = process.cpuUsage();
  for (let i = 0; i < STEPS; i++) await training.step();
  const { user, system } = process.cpuUsage(before);
  return {
    milliseconds: (user + system) / 1000 / STEPS,
    megabytes: (process.resourceUsage().maxRSS * 2 ** 10 - held) / 2 ** 20,
  };
}

/** A peak never falls, so each rate gets a process of its own. */
function stepCost(subsample: number): StepCost {
  const launch = path.join(__dirname, "../scripts/launch.js");
  const args = [launch, "bench/subsampling.ts", "--rate", String(subsample)];
  return JSON.parse(execFileSync(process.execPath, args, { encoding: "utf8" }));
}

export async function run(): Promise<void> {
  const rows = [1, 4, 8, 64].map((rate) => [
    rate,
    ...Object.values(stepCost(rate)).map(Math.round),
  ]);
  console.log(formatTable([["one pixel in", "ms a step", "peak MB"], ...rows]));
}

if (process.argv[2] === "--rate") {
  void measure(Number(process.argv[3])).then((cost) => console.log(JSON.stringify(cost)));
}
