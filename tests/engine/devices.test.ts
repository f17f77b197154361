import { configureEngine, train } from "../../index";
import { readMetrics } from "../../src/training/logs";
import {
  lossesOf,
  modelBytes,
  runCli,
  scratchPath,
  stoppingAfter,
  toyTable,
} from "../support/fixtures";

// Stands in for TensorFlow's CUDA build, so that its eager path runs on the JavaScript backend.
jest.mock("@tensorflow/tfjs-node-gpu", () => ({ version_core: "4.22.0" }), { virtual: true });

const mlp = { trainer: "ddpm", model: { width: 16, depth: 1 } };
const settings = {
  steps: 4,
  batchSize: 8,
  stepsPerCall: 1,
  checkpointEvery: 2,
  validateEvery: 0,
  sampleEvery: 0,
};

async function trainOn(device, overrides = {}, options = {}) {
  configureEngine({ device });
  const config = { ...mlp, train: { ...settings, ...overrides } };
  return (await train(config, { dataset: toyTable(), out: scratchPath(), ...options })).directory;
}

test("eager training matches compiled training", async () => {
  expect(lossesOf(await trainOn("tensorflow"))).toBeNear(lossesOf(await trainOn("cpu")), 1e-4);
});

test("several steps a call give the same weights, and stop only where they can be saved", async () => {
  const long = { steps: 9, checkpointEvery: 6 };
  const grouped = await trainOn("cpu", { ...long, stepsPerCall: 4 });
  expect(modelBytes(grouped).equals(modelBytes(await trainOn("cpu", long)))).toBe(true);
  const stopped = await trainOn("cpu", { ...long, stepsPerCall: 4 }, stoppingAfter(2));
  expect(readMetrics(stopped).at(-1).step).toBe(4);
});

test("a missing device is an error that says what to install", async () => {
  const { code, stderr } = await runCli(
    "train",
    "--config",
    "configs/mnist-ddpm.yaml",
    "--device",
    "tensorflow",
  );
  expect([code, stderr]).toEqual([
    2,
    expect.stringContaining("npm install @tensorflow/tfjs-node-gpu"),
  ]);
});
