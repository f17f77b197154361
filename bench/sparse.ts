/** CSGMM on MNIST with 200 measurements, 5,000 examples and 32 components: one iteration, and recovery against SBL. */
import * as fs from "node:fs";
import * as os from "node:os";
import * as path from "node:path";
import { formatTable } from "../cli/terminal";
import { loadSplits } from "../datasets/load";
import {
  buildOperator,
  Key,
  type Prior,
  type Reporter,
  simulate,
  solve,
  type SolveOptions,
  train,
} from "../index";
import { readFirst } from "../src/data/dataset";
import { silent } from "../src/reporter";
import { timeMs } from "./timing";

const SENSING = { kind: "gaussian", rows: 200 } as const;
const STEPS = 4;

async function msAnImage(prior: Prior, count: number, request: SolveOptions): Promise<number> {
  const { values } = readFirst((await loadSplits({ name: "mnist" })).test!, count);
  const operator = await buildOperator(
    SENSING,
    prior.spec.shape,
    Key.fromSeed(0).child("operator"),
  );
  const problem = await simulate(values, operator, { kind: "gaussian", std: 0 }, Key.fromSeed(0));
  return (await timeMs(() => solve(prior, problem, request))) / count;
}

export async function run(): Promise<void> {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "priorkit-"));
  const rows: (string | number)[][] = [["", "ms a step", "ms an image", "times faster than SBL"]];
  let sbl: number | undefined;
  for (const trainer of ["csgmm", "csvae"]) {
    const ends: number[] = [];
    const reporter: Reporter = {
      ...silent,
      start: () => ({ update: () => void ends.push(performance.now()), finish: () => undefined }),
    };
    const config = {
      trainer,
      data: { simulate: { name: "mnist", count: 5000 }, operator: SENSING },
      train: { steps: STEPS, validateEvery: 0, sampleEvery: 0 },
    };
    using prior = (await train(config, { out: path.join(folder, trainer), reporter })).prior;
    sbl ??= await msAnImage(prior, 3, { solver: "sbl" });
    const ours = await msAnImage(prior, 256, { options: { estimator: "map" } });
    rows.push([trainer, (ends.at(-1)! - ends.at(-STEPS)!) / (STEPS - 1), ours, sbl / ours]);
  }
  fs.rmSync(folder, { recursive: true });
  console.log(formatTable([...rows, ["sbl", "", sbl!, 1]]));
}
