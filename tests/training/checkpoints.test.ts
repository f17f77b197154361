import * as fs from "node:fs";
import * as path from "node:path";
import { buf as crc32c } from "crc-32/crc32c";
import { parse } from "protobufjs";
import { loadPrior, resume, train } from "../../index";
import { silent } from "../../src/reporter";
import { stepFolders } from "../../src/training/checkpoint";
import { readMetrics } from "../../src/training/logs";
import { modelBytes, scratchPath, toyImages, toyTable } from "../support/fixtures";

const dataset = toyTable();
const config = {
  trainer: "ddpm",
  model: { width: 8, depth: 1 },
  train: { steps: 10, batchSize: 8, checkpointEvery: 2 },
};
const newRun = async () => (await train(config, { dataset, out: scratchPath() })).directory;
const steps = (run) => stepFolders(run).map(({ step }) => step);

function edit(file, change) {
  fs.writeFileSync(file, change(fs.readFileSync(file)));
}

test("the last few checkpoints stay, and a step folder can be moved", async () => {
  const run = await newRun();
  expect(steps(run)).toEqual([10, 8, 6]);
  const expected = loadPrior(run).weights.toArrays();
  const moved = scratchPath("moved");
  fs.renameSync(path.join(run, "step-000010"), moved);
  expect(loadPrior(moved).weights.toArrays()).toEqual(expected);
});

test.each([
  ["model.safetensors", (bytes) => bytes.with(-1, bytes.at(-1) ^ 1)],
  ["training.safetensors", (bytes) => bytes.subarray(0, 100)],
  ["checkpoint.json", (bytes) => bytes.toString().replace('"seed": 0', '"seed": 1')],
  ["checkpoint.json", () => ""],
])("a damaged %s falls back with a warning, and is set aside (%#)", async (name, damage) => {
  const run = await newRun();
  const expected = modelBytes(run);
  edit(path.join(run, "step-000010", name), damage);
  const warn = jest.fn();
  await resume(run, { dataset, reporter: { ...silent, warn } });
  expect(warn).toHaveBeenCalledWith(expect.stringMatching(/step-000010 is damaged.*Falling back/));
  expect(modelBytes(run).equals(expected)).toBe(true);
  expect(fs.existsSync(path.join(run, "step-000010.damaged", name))).toBe(true);
});

test("a newer format is refused, not taken for damage", async () => {
  const run = await newRun();
  edit(path.join(run, "step-000010/checkpoint.json"), (bytes) =>
    bytes.toString().replace(/"formatVersion": \d+/, '"formatVersion": 99'),
  );
  expect(() => loadPrior(run)).toThrow(/format version 99.*Upgrade/);
});

test("resuming extends a run, or branches from one of its steps", async () => {
  const run = await newRun();
  const branch = await resume(path.join(run, "step-000006"), { dataset, out: scratchPath() });
  expect(modelBytes(branch.directory).equals(modelBytes(run))).toBe(true);
  await resume(run, { dataset, set: ["train.steps=13"] });
  expect(steps(run)).toEqual([13, 12, 10]);
});

test("what would spoil a run is refused by name, and the run stays as it was", async () => {
  const run = await newRun();
  const listing = () => [fs.readdirSync(run), fs.readFileSync(path.join(run, "config.yaml"))];
  const before = listing();
  await expect(train(config, { dataset, out: run })).rejects.toThrow(/not empty.*--resume/);
  for (const [options, message] of [
    [{ set: ["model.width=16"] }, /cannot change model.width/],
    [{ set: ["seed=1"] }, /cannot change seed/],
    [{ set: ["data.validation=0.5"] }, /cannot change data.validation/],
    [{ set: ["train.steps=5"] }, /already made 10 steps/],
    [{ dataset: toyTable(200, 1) }, /not the data/],
  ]) {
    await expect(resume(run, { dataset, ...options })).rejects.toThrow(message);
  }
  expect(listing()).toEqual(before);
});

test("TensorBoard's events are framed, checksummed, and hold the losses and a picture", async () => {
  const { directory } = await train(config, {
    dataset: toyImages(),
    set: ["model.network=mlp"],
    out: scratchPath(),
  });
  const Event = parse(`syntax = "proto3";
    message Image { int32 height = 1; bytes png = 4; }
    message Value { string tag = 1; float simple = 2; Image image = 4; }
    message Summary { repeated Value value = 1; }
    message Event { int32 step = 2; string version = 3; Summary summary = 5; }`).root.lookupType(
    "Event",
  );
  const name = fs.readdirSync(directory).find((file) => file.startsWith("events.out.tfevents."));
  const bytes = fs.readFileSync(path.join(directory, name));
  const checked = (start, end) => {
    const crc = (bytes.readUInt32LE(end) - 0xa282ead8) >>> 0;
    expect(((crc >>> 17) | (crc << 15)) >>> 0).toBe(crc32c(bytes.subarray(start, end)) >>> 0);
    return bytes.subarray(start, end);
  };
  const events = [];
  for (let at = 0; at < bytes.length;) {
    const length = checked(at, at + 8).readUInt32LE();
    events.push(Event.decode(checked(at + 12, at + 12 + length)));
    at += length + 16;
  }
  const tagged = (tag) =>
    events.flatMap(({ summary }) => summary?.value.filter((v) => v.tag === tag) ?? []);
  expect(events[0].version).toBe("brain.Event:2");
  expect(tagged("diffusion/loss").map(({ simple }) => simple)).toBeNear(
    readMetrics(directory).map(({ loss }) => loss),
  );
  expect(
    Buffer.from(tagged("samples")[0].image.png).equals(
      fs.readFileSync(path.join(directory, "samples.png")),
    ),
  ).toBe(true);
});
