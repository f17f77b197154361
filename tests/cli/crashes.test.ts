/** The real command line, killed, interrupted and starved of disk. */
import * as fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { loadPrior } from "../../index";
import { encodeNpy } from "../../src/formats/npy";
import { Key } from "../../src/math/random";
import { stepFolders } from "../../src/training/checkpoint";
import { modelBytes, runCli, scratchFile, scratchPath, startCli } from "../support/fixtures";

const data = scratchFile("data.npy", encodeNpy(Key.fromSeed(0).normal([100, 3])));
// It saves after every step, so most of its time, and most kills, fall inside a save.
const config = scratchFile(
  "config.json",
  JSON.stringify({
    trainer: "ddpm",
    data: { path: data },
    model: { width: 64, depth: 1 },
    train: { steps: 120, batchSize: 16, checkpointEvery: 1 },
  }),
);
const newest = (run) => stepFolders(run)[0]?.step ?? 0;

async function until(condition, { child }) {
  while (!condition() && child.exitCode === null) await sleep(1);
}

let unbroken;
beforeAll(async () => {
  const run = scratchPath();
  expect(await runCli("train", "--config", config, "--out", run)).toMatchObject({
    code: 0,
    stdout: `${run}\n`,
  });
  unbroken = modelBytes(run);
});

test("a run killed again and again ends with the weights of an unbroken one", async () => {
  const run = scratchPath();
  const saving = () => fs.readdirSync(run).some((name) => name.startsWith(".step"));
  const moments = [
    () => fs.existsSync(`${run}/config.yaml`), // Before any checkpoint.
    () => newest(run) > 10 && saving(),
    () => newest(run) > 30,
    () => newest(run) > 50 && saving(),
  ];
  for (const [i, moment] of moments.entries()) {
    const started = startCli([
      "train",
      ...(i === 0 ? ["--config", config, "--out", run] : ["--resume", run]),
    ]);
    await until(moment, started);
    started.child.kill("SIGKILL");
    expect(await started.done).toMatchObject({ code: null });
  }
  const { code, stderr } = await runCli("train", "--resume", run);
  expect([code, stderr]).toEqual([0, expect.not.stringContaining("warning")]);
  expect(modelBytes(run).equals(unbroken)).toBe(true);
});

test("a second writer is refused, and SIGTERM saves the step it is at", async () => {
  const run = scratchPath();
  const endless = ["--set", "train.steps=10000000", "--set", "train.checkpointEvery=10000000"];
  const first = startCli(["train", "--config", config, "--out", run, ...endless]);
  await until(() => fs.existsSync(`${run}/metrics.jsonl`), first);
  const second = await runCli("train", "--resume", run);
  first.child.kill("SIGTERM");
  expect(second).toMatchObject({ code: 2, stderr: expect.stringContaining("Another process") });
  const { code, stderr } = await first.done;
  expect([code, stderr]).toEqual([143, expect.stringContaining(`Saved step ${newest(run)}.`)]);
  expect(loadPrior(run).spec.shape).toEqual([3]);
});

test("a write that fails stops the run, and leaves its checkpoints whole", async () => {
  const run = scratchPath();
  await runCli("train", "--config", config, "--out", run, "--set", "train.steps=2");
  const before = [modelBytes(run), fs.readdirSync(run).filter((name) => name.includes("step"))];
  // A limit on the size of files fails a write as a full disk does, and needs no privileges.
  const limited = startCli(["train", "--resume", run, "--set", "train.steps=4"], {
    launcher: ["sh", "-c", `trap '' XFSZ; ulimit -f 200; exec "$@"`, "sh"],
  });
  const { code, stderr } = await limited.done;
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/error: Cannot write .*step-000003: .*\n$/),
  ]);
  expect([modelBytes(run), fs.readdirSync(run).filter((name) => name.includes("step"))]).toEqual(
    before,
  );
});

test("the WebAssembly fallback says how to leave it, and trains to the same weights", async () => {
  const [native, web] = [scratchPath(), scratchPath()];
  const args = ["train", "--config", config, "--set", "train.steps=5", "--out"];
  await runCli(...args, native);
  const { stderr } = await startCli([...args, web], { env: { PRIORKIT_RUNTIME: "web" } }).done;
  expect(stderr).toMatch(/WebAssembly.*fast path/);
  const weights = (run) => loadPrior(run).weights.parameters.flatMap((p) => [...p.get().data]);
  expect(weights(web)).toBeNear(weights(native), 1e-4);
});
