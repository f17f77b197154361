/** The commands as a new user meets them, on the shipped prior. */
import * as fs from "node:fs";
import * as path from "node:path";
import { priorkit } from "../../cli/program";
import { UserError } from "../../index";
import { encodeNpy, readNpy } from "../../src/formats/npy";
import { zeros } from "../../src/math/ndarray";
import { ROOT, runCli, scratchFile, scratchPath } from "../support/fixtures";

const mnist = ["--checkpoint", path.join(ROOT, "checkpoints/mnist")];
const inpaint = ["--config", path.join(ROOT, "configs/solve/inpaint.yaml")];
const config = (text) => ["--config", scratchFile("config.yaml", text)];

beforeEach(() => {
  jest.spyOn(console, "log").mockImplementation(() => {});
  jest.spyOn(process.stderr, "write").mockImplementation(() => true);
});
afterEach(() => jest.restoreAllMocks());

test("the shipped prior inpaints unseen digits far better than zero filling", async () => {
  const out = scratchPath();
  await priorkit([
    "solve",
    ...mnist,
    ...inpaint,
    "--out",
    out,
    "--set",
    "simulate.count=4",
    "--set",
    "samples=2",
  ]);
  const metrics = JSON.parse(fs.readFileSync(path.join(out, "metrics.json")));
  expect(metrics.psnr).toBeGreaterThan(metrics.baseline.psnr + 3);
  expect(readNpy(path.join(out, "std.npy")).shape).toEqual([4, 28, 28, 1]);
});

test("--noise fixes a deterministic sampler's result, whatever the seed", async () => {
  const noise = scratchFile("start.npy", encodeNpy(zeros([2, 28, 28, 1])));
  const drawn = [];
  for (const seed of ["0", "1"]) {
    const out = scratchPath("samples.npy");
    await priorkit([
      "sample",
      ...mnist,
      "--sampler",
      "ddim",
      "--steps",
      "3",
      "--noise",
      noise,
      "--seed",
      seed,
      "--out",
      out,
    ]);
    drawn.push(readNpy(out));
  }
  expect(drawn[0].shape).toEqual([2, 28, 28, 1]);
  expect(drawn[0]).toEqual(drawn[1]);
});

test.each([
  [["train", "--config", "nowhere.yaml"], /nowhere.yaml: there is no such file/],
  [["train", ...config("trainer: dpm")], /trainer: .*Did you mean "ddpm"/],
  [
    ["train", ...config("trainer: ddpm\ntrain: {step: 5}")],
    /train.step: unknown key. Did you mean "steps"/,
  ],
  [
    ["train", ...config("trainer: ddpm\ntrain: {steps: -5}")],
    /train.steps: must be above 0, got -5/,
  ],
  [["train", ...config("trainer: ddpm\n  data: [")], /not valid YAML.*line/],
  [["train", ...config("trainer: ddpm")], /data.path/],
  [["train", ...config("trainer: ddpm"), "--set", "train.steps"], /KEY=VALUE/],
  [["sample", "--checkpoint", "nowhere"], /nowhere does not exist/],
  [["sample", ...mnist, "--sampler", "dim"], /Did you mean "ddim"/],
  [["sample", ...mnist, "--label", "3"], /no classes/],
  [["solve", ...mnist, ...inpaint, "--solver", "one-bit"], /one-bit does not fit.*dds/s],
])("refuses a mistake before writing anything (%#)", async (args, message) => {
  const out = scratchPath("out.png");
  const error = await priorkit([...args, "--out", out]).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(UserError);
  expect(error.message).toMatch(message);
  expect(fs.existsSync(out)).toBe(false);
});

test("a mistake exits with 2 and one line, and an existing file is kept", async () => {
  const out = scratchFile("mine.png", "mine");
  const { code, stdout, stderr } = await runCli("sample", ...mnist, "--out", out);
  expect([code, stdout, stderr]).toEqual([
    2,
    "",
    expect.stringMatching(/^error: .*exists already.*\n$/),
  ]);
  expect(fs.readFileSync(out, "utf8")).toBe("mine");
});
