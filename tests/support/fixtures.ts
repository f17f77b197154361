import { spawn } from "node:child_process";
import * as fs from "node:fs";
import * as os from "node:os";
import * as path from "node:path";
import { arrayDataset } from "../../src/data/dataset";
import { ndarray, range, tabulate } from "../../src/math/ndarray";
import { Key } from "../../src/math/random";
import { silent } from "../../src/reporter";
import { stepFolders } from "../../src/training/checkpoint";
import { readMetrics } from "../../src/training/logs";

export const ROOT = path.join(__dirname, "../..");

/** Public data that is kept beside the repository, not in it. */
export const SHARED_DATA = path.join(ROOT, "../shared/data");

/** `test`, or `test.skip` where that data is absent. */
export const testWithSharedData = fs.existsSync(SHARED_DATA) ? test : test.skip;

const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "priorkit-"));
afterAll(() => fs.rmSync(scratch, { recursive: true, force: true }));
let made = 0;

/** A path that does not exist yet, in a folder that is removed after the test file. */
export function scratchPath(name = "run") {
  return path.join(scratch, `${made++}-${name}`);
}

export function scratchFile(name, content) {
  const file = scratchPath(name);
  fs.writeFileSync(file, content);
  return file;
}

/** Three dependent columns in very different units. */
export function toyTable(count = 200, seed = 0) {
  const stream = Key.fromSeed(seed).child("toy table").stream();
  const rows = range(0, count).flatMap(() => {
    const [u, v, w] = [stream.normal(), stream.normal(), stream.normal()];
    return [5 + 2 * u, 1000 * (u + 0.2 * v), 0.01 * (0.2 * w - u)];
  });
  const values = ndarray(Float64Array.from(rows), [count, 3]);
  return arrayDataset({ values }, { columns: ["length", "mass", "charge"] });
}

/** Images of one soft spot at a random place. With `labelled`, the class says which half it is in. */
export function toyImages({ count = 64, shape = [8, 8, 1], labelled = false, seed = 0 } = {}) {
  const [height, width, channels] = shape;
  const centers = Key.fromSeed(seed).child("toy images").uniform([count, 2], 0.2, 0.8).data;
  const values = tabulate([count, ...shape], (i) => {
    const pixel = Math.floor(i / channels);
    const example = Math.floor(pixel / (height * width));
    const dy = ((Math.floor(pixel / width) % height) + 0.5) / height - centers[2 * example];
    const dx = ((pixel % width) + 0.5) / width - centers[2 * example + 1];
    return Math.exp(-(dx * dx + dy * dy) / 0.08);
  });
  if (!labelled) return arrayDataset({ values }, { kind: "image" });
  const labels = ndarray(Int32Array.from(range(0, count), (i) => +(centers[2 * i] > 0.5)));
  return arrayDataset({ values, labels }, { kind: "image", classes: ["top", "bottom"] });
}

/** The bytes of a run's newest model.safetensors. */
export function modelBytes(run) {
  return fs.readFileSync(path.join(stepFolders(run)[0].folder, "model.safetensors"));
}

/** Options for `train` or `resume` that interrupt it after about so many steps. */
export function stoppingAfter(steps) {
  const controller = new AbortController();
  let seen = 0;
  const update = (_, figures) => figures && ++seen >= steps - 1 && controller.abort();
  const reporter = { ...silent, start: () => ({ update, finish() {} }) };
  return { reporter, signal: controller.signal };
}

/** Starts the real command line. Await `.done` for its exit code and output. */
export function startCli(args, { env = {}, launcher = [] } = {}) {
  const command = [process.execPath, path.join(ROOT, "scripts/launch.js"), "cli/main.ts", ...args];
  const [file, ...rest] = [...launcher, ...command];
  const child = spawn(file, rest, { cwd: ROOT, env: { ...process.env, ...env } });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (text) => (output[name] += text));
  const done = new Promise((resolve) => child.on("close", (code) => resolve({ code, ...output })));
  return { child, output, done };
}

export function runCli(...args) {
  return startCli(args).done;
}

/** Every logged loss and gradient norm of a run, to compare it with another. */
export function lossesOf(run) {
  return readMetrics(run).flatMap(({ loss, gradientNorm }) => [loss, gradientNorm]);
}
