/** One guided path of the Amari field at the paper's size, and what a second thread gains. */
import { formatTable } from "../cli/terminal";
import { settingsOf } from "../src/config";
import { filterField } from "../src/filtering/filter";
import { fillNormal, planLegs, travel } from "../src/filtering/legs";
import { openProblem } from "../src/filtering/problem";
import { smoothField } from "../src/filtering/smooth";
import { frameTimes, stepCount } from "../src/filtering/timeline";
import { Key } from "../src/math/random";
import { medianMs, timeMs } from "./timing";

const PAPER = {
  model: { name: "amari" },
  sensors: { count: 15, span: [-28.9, 28.9], width: 1 },
  noise: { kind: "gaussian", std: 0.1 },
  simulate: { until: 20, count: 20 },
  filter: { particles: 40, moves: 2 },
  smooth: { iterations: 100 },
};

export async function run(): Promise<void> {
  using problem = await openProblem(settingsOf(PAPER), {});
  const { dynamics, intervals, observations } = problem.system;
  const { nodes } = dynamics.grid;
  const legs = planLegs(dynamics, intervals, observations, { form: "auto", proposal: "guided" });
  const noise = new Float64Array(stepCount(intervals) * nodes);
  const frames = new Float64Array(frameTimes(intervals).length * nodes);
  const stream = Key.fromSeed(0).stream();
  const drawing = await medianMs(async () => fillNormal(noise, stream), 20);
  const solving = await medianMs(
    async () => travel(dynamics, legs, { state: new Float64Array(nodes), noise, frames }),
    50,
  );
  console.log(`One guided path, 256 nodes × 1000 steps: ${solving.toFixed(1)} ms (mark: 20 ms)`);
  console.log(`Drawing fresh noise for one: ${drawing.toFixed(1)} ms\n`);

  const rows = [];
  for (const [name, infer] of Object.entries({ filter: filterField, smooth: smoothField })) {
    const one = await timeMs(() => infer(PAPER, { threads: 1 }));
    const two = await timeMs(() => infer(PAPER, { threads: 2 }));
    rows.push([name, one / 1000, two / 1000, one / two]);
  }
  console.log(formatTable([["with start-up", "1 thread (s)", "2 threads (s)", "gain"], ...rows]));
}
