import * as path from "node:path";
import { loadPrior, resume, train } from "../../index";
import { readMetrics } from "../../src/training/logs";
import { ROOT, scratchPath, toyImages, toyTable } from "../support/fixtures";

const brief = { steps: 1, batchSize: 4, sampleEvery: 0, validateEvery: 0 };
const optimizerOf = ({ directory }) => loadPrior(directory).config.train.optimizer;

test("a new U-Net uses Muon, but not one that is fine-tuned or was stored without an optimizer", async () => {
  const options = () => ({ dataset: toyImages({ labelled: true }), out: scratchPath() });
  const fresh = await train({ trainer: "ddpm", model: { widths: [8] }, train: brief }, options());
  const tuned = await train({ initFrom: fresh.directory, train: brief }, options());
  const stored = await resume(path.join(ROOT, "tests/fixtures/format-1/ddpm"), options());
  expect([fresh, tuned, stored].map(optimizerOf)).toEqual(["muon", "adamw", "adamw"]);
});

test("a table of few rows stops before it is learned by heart", async () => {
  const config = {
    trainer: "ddpm",
    model: { width: 32, depth: 1 },
    train: { batchSize: 64, learningRate: 0.01, validateEvery: 100 },
  };
  const { directory, step } = await train(config, { dataset: toyTable(20), out: scratchPath() });
  const losses = readMetrics(directory).flatMap(({ validationLoss }) => validationLoss ?? []);
  expect(step).toBeLessThan(12_000);
  expect(losses.indexOf(Math.min(...losses))).toBe(losses.length - 6);
});
