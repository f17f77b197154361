/** One training step of an 8-dimensional spline flow, beside an equal flow in PyTorch. */
import { formatTable } from "../cli/terminal";
import { arrayDataset } from "../src/data/dataset";
import { Key } from "../src/math/random";
import { runPytorch } from "./pytorch";
import { medianMs, workload } from "./timing";

const [COLUMNS, BATCH] = [8, 512];

/** The synthetic setting of "Marginal Tail-Adaptive Normalizing Flows", and our default. */
const SIZES = [
  { layers: 5, bins: 3, width: 30 },
  { layers: 5, bins: 8, width: 64 },
];

export async function splineFlowRows(): Promise<
  [name: string, ours: number, theirs: number, goal: number][]
> {
  const table = arrayDataset({ values: Key.fromSeed(0).normal([4096, COLUMNS]) });
  const rows: Awaited<ReturnType<typeof splineFlowRows>> = [];
  for (const size of SIZES) {
    const { layers, bins, width } = size;
    const theirs = runPytorch("spline_flow.py", [BATCH, COLUMNS, layers, bins, width]);
    const config = {
      trainer: "tail-flow",
      model: { base: "vanilla", ...size },
      train: { batchSize: BATCH },
    };
    using work = await workload(config, table);
    if (work.prior.weights.size !== theirs.parameters) {
      throw new Error(
        `The flows differ: ${work.prior.weights.size} parameters against ${theirs.parameters}`,
      );
    }
    rows.push([
      `Spline flow, ${bins} bins, width ${width}: training step`,
      await medianMs(work.step, 300),
      theirs.stepMs,
      0.33,
    ]);
  }
  return rows;
}

export async function run(): Promise<void> {
  const lines = (await splineFlowRows()).map(([name, ours, theirs, goal]) => [
    name,
    ours,
    theirs,
    (ours / theirs).toFixed(2),
    goal,
  ]);
  console.log(formatTable([["", "ours, ms", "PyTorch, ms", "ratio", "goal"], ...lines]));
}
