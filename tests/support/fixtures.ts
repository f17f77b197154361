import { spawn } from "node:child_process";
import * as fs from "node:fs";
import * as os from "node:os";
import * as path from "node:path";
import { silent } from "../../src/reporter";
import { stepFolders } from "../../src/training/checkpoint";
import { readMetrics } from "../../src/training/logs";

export { toyImages, toyTable } from "./toys";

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
