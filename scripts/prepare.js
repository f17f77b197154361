// Builds dist/ for `npm pack` and for an install from a git URL. npm also calls this after installing a
// checkout's own dependencies, where nothing is built, as a checkout runs from its sources.
const { spawnSync } = require("node:child_process");
const { rmSync } = require("node:fs");
const path = require("node:path");

const root = path.join(__dirname, "..");
const { npm_command, npm_config_local_prefix = "", npm_config_global } = process.env;
const ownDependencies =
  ["ci", "install"].includes(npm_command) &&
  npm_config_global !== "true" &&
  path.relative(root, npm_config_local_prefix) === "";

if (!ownDependencies) {
  rmSync(path.join(root, "dist"), { recursive: true, force: true });
  const tsc = [require.resolve("typescript/bin/tsc"), "-p", "tsconfig.build.json"];
  process.exitCode = spawnSync(process.execPath, tsc, { cwd: root, stdio: "inherit" }).status ?? 1;
}
