// Starts a TypeScript entry point in a checkout, first installing the dependencies if any is missing.
// It stays one process, so signals reach the program itself.
const { spawnSync } = require("node:child_process");
const { existsSync } = require("node:fs");
const path = require("node:path");

const root = path.join(__dirname, "..");
const { dependencies, devDependencies } = require("../package.json");
const installed = (name) => existsSync(path.join(root, "node_modules", name, "package.json"));

if (!Object.keys({ ...dependencies, ...devDependencies }).every(installed)) {
  process.stderr.write("Installing dependencies…\n");
  const { status } = spawnSync("npm ci --include=dev --prefer-offline", {
    cwd: root,
    shell: true,
    stdio: ["ignore", process.stderr, process.stderr],
    // The CPU and WebGPU providers ship inside onnxruntime-node; only CUDA's is a download.
    env: { ONNXRUNTIME_NODE_INSTALL: "skip", ...process.env },
  });
  if (status !== 0) process.exit(status ?? 1);
}

const [entry] = process.argv.splice(2, 1);
if (entry) {
  require("tsx/cjs");
  require(path.join(root, entry));
}
