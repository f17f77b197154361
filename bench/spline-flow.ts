/** One training step of an 8-dimensional spline flow, beside an equal flow in PyTorch. */
import { arrayDataset } from "../src/data/dataset";
import { Key } from "../src/math/random";
import { runPytorch } from "./pytorch";
import { stepsInTurn, type TimingRow, workload } from "./timing";

const [COLUMNS, BATCH] = [8, 512];

/** The synthetic setting of "Marginal Tail-Adaptive Normalizing Flows", and our default. */
const SIZES = [
  { layers: 5, bins: 3, width: 30 },
  { layers: 5, bins: 8, width: 64 },
];

export async function splineFlowRows(): Promise<TimingRow[]> {
  const table = arrayDataset({ values: Key.fromSeed(0).normal([4096, COLUMNS]) });
  const rows: TimingRow[] = [];
  for (const size of SIZES) {
    const { layers, bins, width } = size;
    const config = {
      trainer: "tail-flow",
      model: { base: "vanilla", ...size },
      train: { batchSize: BATCH },
    };
    using work = await workload(config, table);
    const sizes = [BATCH, COLUMNS, layers, bins, width];
    const times = await stepsInTurn(work, () => runPytorch("spline_flow.py", sizes));
    rows.push([`Spline flow, ${bins} bins, width ${width}: training step`, ...times, 0.33]);
  }
  return rows;
}
