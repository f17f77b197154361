import * as fs from "node:fs";
import * as path from "node:path";
import { filterField } from "../../src/filtering/filter";
import { resumeSmoothing, smoothField } from "../../src/filtering/smooth";
import { encodeNpy, readNpy } from "../../src/formats/npy";
import {
  modelBytes,
  ROOT,
  runCli,
  scratchFile,
  scratchPath,
  stoppingAfter,
} from "../support/fixtures";
import { gaussian, listening, SCALAR, scalarModel, systemOf } from "./support";

const ROD = {
  model: { name: "heat", nodes: 8, parameters: { reaction: 1 } },
  timeStep: 0.25,
  initial: { kind: "gaussian", std: 0.3, correlationLength: 0.1 },
  sensors: { count: 2 },
  noise: gaussian(0.05),
  filter: { particles: 21, moves: 2 },
  smooth: { iterations: 60, burnIn: 10, chains: 3, estimate: { sigma: [0, 1], reaction: [0, 2] } },
};
const SIMULATED = { ...ROD, simulate: { until: 2, count: 3 } };
const table = (text) => ({ ...ROD, observations: scratchFile("readings.csv", text) });

test("a run that is stopped, and resumed on two threads, ends bit for bit as one that is not", async () => {
  const [whole, parts] = [scratchPath(), scratchPath()];
  const { posterior } = await smoothField(SIMULATED, { out: whole, threads: 1 });
  const stopped = await smoothField(SIMULATED, { out: parts, threads: 1, ...stoppingAfter(2) });
  expect(stopped).toEqual({ iterations: 20 });
  await expect(resumeSmoothing(parts, { set: ["seed=1"] })).rejects.toThrow(/seed cannot change/);
  await expect(smoothField(SIMULATED, { out: parts })).rejects.toThrow(/--resume/);
  const resumed = await resumeSmoothing(parts, { threads: 2 });
  expect(modelBytes(parts).equals(modelBytes(whole))).toBe(true);
  expect(resumed.posterior).toEqual(posterior);
  expect(readNpy(path.join(parts, "std.npy"))).toEqual(posterior.std);
  const lines = fs.readFileSync(path.join(parts, "chains.csv"), "utf8").trim().split("\n");
  expect([lines[0], lines.length]).toEqual([
    "chain,iteration,logTarget,meanSquare,sigma,reaction",
    181,
  ]);
});

test("resuming refuses changed observations", async () => {
  const [config, out] = [table("t,a,b\n1,0.1,0.2\n"), scratchPath()];
  await smoothField(config, { out, ...stoppingAfter(2) });
  fs.writeFileSync(config.observations, "t,a,b\n1,0.1,0.3\n");
  await expect(resumeSmoothing(out)).rejects.toThrow(/observations.* have changed/);
});

test("resuming refuses a changed model", async () => {
  const [config, out] = [{ ...SCALAR, timeStep: 1 }, scratchPath()];
  const observations = { times: [1], values: [[1]] };
  await smoothField(config, { model: scalarModel(), observations, out, ...stoppingAfter(2) });
  const model = scalarModel(0, { equation: () => ({ linear: -2, noise: 1 }) });
  await expect(resumeSmoothing(out, { model, observations })).rejects.toThrow(/model or the law/);
});

test("a model in a module filters alike on one thread and on two", async () => {
  const grid = JSON.stringify(path.join(ROOT, "src/filtering/grid.ts"));
  const model = scratchFile(
    "model.js",
    `exports.model = {
      grid: require(${grid}).fieldGrid({ nodes: 16, domain: [0, 1] }),
      equation: () => ({ linear: -1, noise: 0.1, nonlinearity: (x, out) => out.set(x.map(Math.sin)) }),
    };`,
  );
  const config = { ...SIMULATED, model: {}, smooth: {} };
  const one = await filterField(config, { model, threads: 1 });
  expect(await filterField(config, { model, threads: 2 })).toEqual(one);
});

test("the command's simulated observations, read back, give the same answer", async () => {
  const out = scratchPath();
  const file = scratchFile("rod.json", JSON.stringify(SIMULATED));
  const { code, stdout } = await runCli("filter", "--config", file, "--out", out);
  expect(code).toBe(0);
  const again = await filterField({ ...ROD, observations: path.join(out, "observations.csv") });
  expect(readNpy(path.join(out, "mean.npy"))).toEqual(again.mean);
  expect(stdout).toContain(again.logEvidence.toFixed(2));
});

test("a row with only a time is a forecast", async () => {
  const observations = scratchFile("y.csv", "time,y\n1,1\n2,\n");
  const config = { ...SCALAR, observations, timeStep: 1, filter: { method: "unscented" } };
  const { mean, steps } = await filterField(config, { model: scalarModel() });
  expect(mean.data).toBeNear([0.5, 0.846701, 0.846701 / Math.E], 1e-6);
  expect(steps.map(({ logEvidence }) => logEvidence)).toBeNear([-1.229201, 0], 1e-6);
});

test("a sensor that never reported keeps its place among the others", async () => {
  const spanned = (text) => ({ ...table(text), sensors: { span: [0.1, 0.9] } });
  const dead = await systemOf(spanned("t,a,b,c\n1,,0.2,0.3\n"));
  const placed = await systemOf({
    ...table("t,b,c\n1,0.2,0.3\n"),
    sensors: { positions: [0.5, 0.9] },
  });
  expect(dead.observations[1].standIn).toEqual(placed.observations[1].standIn);
});

test("weights from a file may change with time", async () => {
  const path = scratchFile(
    "weights.npy",
    encodeNpy({ shape: [2, 1, 1], data: Float64Array.of(0, 2) }),
  );
  const { mean } = await filterField(
    { ...SCALAR, timeStep: 1, sensors: { path }, filter: { method: "unscented" } },
    {
      model: scalarModel(0, { sensors: undefined }),
      observations: { times: [1, 2], values: [[9], [1]] },
    },
  );
  const [forecast, variance] = [0.5 * Math.exp(-2), (1 - Math.exp(-4)) / 2];
  const updated = forecast + (2 * variance * (1 - 2 * forecast)) / (4 * variance + 0.1);
  expect(mean.data).toBeNear([0.5, 0.5 / Math.E, updated], 1e-9);
});

test("collapsed weights are reported with their time", async () => {
  const { warnings, reporter } = listening();
  const filter = { method: "bootstrap", particles: 50, tempering: false, moves: 0 };
  await filterField({ ...table("t,a,b\n1,,\n2.5,5,-5\n3,0,\n"), filter }, { reporter });
  expect(warnings).toEqual([
    expect.stringMatching(/weights collapsed at time 2\.5.*filter\.tempering/),
  ]);
  const model = scalarModel(0, { logLikelihood: () => -Infinity });
  await expect(
    filterField({ ...SCALAR, timeStep: 1 }, { model, observations: { times: [3], values: [[0]] } }),
  ).rejects.toThrow(/weights collapsed at time 3/);
});

test.each([
  ["t,a,b\n1,0,0\n3,0,0\n2,0,0\n", /observation 3: the times are unsorted: 2 comes after 3/],
  ["t,a,b\n1,0,0\n1,0,0\n", /observation 2: the time 1 is repeated/],
  ["t,a,b\n-1,0,0\n", /before startTime/],
  ["t,a,b\n1,0,0\n,0,0\n", /observation 2: the time is missing/],
  ["t,a,b\n1,0,0\n2,0,oops\n3,0,0\n", /line 3, column "b": "oops" is not a number/],
  ['t,a,b\n1,"1,234",0\n', /set format\.decimal/],
  ["t,a,b,c\n1,0,0,0\n", /3 readings, but there are 2 sensors/],
  ["t,a,b\nMonday,0,0\n", /first column must hold the times/],
  ["t,a,b\n1700000000,0,0\n", /Raise startTime or timeStep/],
])("the table %j is refused", (text, message) =>
  expect(systemOf(table(text))).rejects.toThrow(message),
);

test.each([
  ["model.parameters.sigmaa=1", /Did you mean "sigma"/],
  ["smooth.estimate.diffusivity=[-1, 1]", /diffusivity: must be at least 0/],
  ["sensors={positions: [2]}", /position 2 lies outside/],
  ["noise.std=[1, 1, 1]", /3 values for 2 sensors/],
  ["noise={kind: gaussian, covariance: [[1, 2], [2, 1]]}", /positive definite/],
  ["initial={kind: prior}", /--checkpoint/],
  ["simulate=null", /exactly one of/],
])("%s is refused", (assignment, message) =>
  expect(systemOf(SIMULATED, { set: [assignment] })).rejects.toThrow(message),
);
