/** WebGPU must do what the CPU does. It runs on SwiftShader, from Debian's chromium-common. */
import { loadPrior } from "../../index";
import { readFirst } from "../../src/data/dataset";
import { encodeNpy, readNpy } from "../../src/formats/npy";
import {
  lossesOf,
  scratchFile,
  scratchPath,
  startCli,
  toyImages,
  toyTable,
} from "../support/fixtures";

jest.setTimeout(1_200_000); // SwiftShader takes minutes to compile a U-Net's shaders.

const env = { VK_ICD_FILENAMES: "/usr/lib/chromium/vk_swiftshader_icd.json" };
const save = (name, dataset) => scratchFile(name, encodeNpy(readFirst(dataset).values));
const table = { path: save("table.npy", toyTable()) };
const images = { path: save("images.npy", toyImages({ count: 8, shape: [4, 4, 1] })) };
const train = { steps: 3, batchSize: 4, checkpointEvery: 2, validateEvery: 0, sampleEvery: 0 };
const mlp = { trainer: "ddpm", model: { width: 16, depth: 1 }, data: table, train };

async function run(device, command, config, ...more) {
  const [file, out] = [scratchFile("config.json", JSON.stringify(config)), scratchPath()];
  const args = [command, "--config", file, "--out", out, "--device", device, ...more];
  expect(await startCli(args, { env }).done).toMatchObject({ code: 0 });
  return out;
}

test.each([
  ["an MLP", mlp],
  ["a U-Net", { trainer: "ddpm", model: { widths: [8, 8], attention: [] }, data: images, train }],
  ["a flow", { trainer: "tail-flow", model: { base: "vanilla", layers: 1 }, data: table, train }],
])("steps of %s match the CPU, and its checkpoint opens there", async (_, config) => {
  const [cpu, gpu] = [await run("cpu", "train", config), await run("webgpu", "train", config)];
  expect(lossesOf(gpu)).toBeNear(lossesOf(cpu), 1e-3);
  const weights = (folder) => loadPrior(folder).weights.parameters.at(-1).get();
  expect(weights(gpu)).toBeNear(weights(cpu), 1e-4);
});

test("a solver matches the CPU", async () => {
  const prior = await run("cpu", "train", mlp);
  const problem = {
    simulate: { ...table, count: 4 },
    operator: { kind: "mask", drop: 0.4 },
    solver: { name: "dds", steps: 4 },
  };
  const solved = async (device) =>
    readNpy(`${await run(device, "solve", problem, "--checkpoint", prior)}/reconstruction.npy`);
  expect(await solved("webgpu")).toBeNear(await solved("cpu"), 1e-3);
});

test("auto leaves a software adapter alone", async () => {
  const { stdout } = await startCli(["doctor"], { env }).done;
  expect(stdout).toMatch(/^auto +cpu$/m);
  expect(stdout).toMatch(/^webgpu +works/m);
});
