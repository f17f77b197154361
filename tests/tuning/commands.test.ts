import * as fs from "node:fs";
import * as path from "node:path";
import { priorkit } from "../../cli/program";
import { train } from "../../index";
import { readCheckpoint } from "../../src/training/checkpoint";
import { scratchPath, toyImages } from "../support/fixtures";
import { WEIGHTS, writePipeline } from "./pipelines";

test("import, export and merge carry a LoRA fine-tune back to diffusers", async () => {
  jest.spyOn(console, "log").mockImplementation(() => {});
  jest.spyOn(process.stderr, "write").mockImplementation(() => true);
  const [base, adapter, merged, direct, indirect, onnx] = "abcdef".split("").map(scratchPath);
  const exporting = (checkpoint, format, out, ...more) =>
    priorkit(["export", "--checkpoint", checkpoint, "--format", format, "--out", out, ...more]);
  await priorkit(["import", writePipeline({ model: "classes" }), "--out", base]);
  const config = {
    initFrom: base,
    lora: { layers: "conv_out" },
    train: { steps: 1, batchSize: 2, sampleEvery: 0, validateEvery: 0 },
  };
  const { prior, directory } = await train(config, {
    dataset: toyImages({ shape: [4, 8, 3] }),
    out: scratchPath(),
  });
  prior[Symbol.dispose]();

  await exporting(directory, "adapter", adapter);
  await priorkit(["merge", "--checkpoint", base, "--adapter", adapter, "--out", merged]);
  expect(readCheckpoint(merged).modelChecksum).not.toBe(readCheckpoint(base).modelChecksum);
  await exporting(directory, "diffusers", direct);
  await exporting(merged, "diffusers", indirect);
  const [a, b] = [direct, indirect].map((out) => fs.readFileSync(path.join(out, "unet", WEIGHTS)));
  expect(a.equals(b)).toBe(true);

  await exporting(directory, "onnx", onnx, "--batch-size", "3");
  expect(process.stderr.write).toHaveBeenLastCalledWith(expect.stringMatching(/x +\[3, 4, 8, 3\]/));
  await expect(exporting(directory, "onnx", onnx)).rejects.toThrow(/exists already/);
  await expect(exporting(base, "adapter", scratchPath())).rejects.toThrow(/has no adapter/);
  jest.restoreAllMocks();
});
