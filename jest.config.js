module.exports = {
  roots: ["<rootDir>/tests"],
  // These need SwiftShader, MPI or both cores, and take minutes: `npm run test:hardware` runs them.
  testPathIgnorePatterns: ["/tests/hardware/"],
  testEnvironment: "<rootDir>/tests/support/environment.js",
  setupFilesAfterEnv: ["<rootDir>/tests/support/matchers.ts"],
  transform: {
    "\\.ts$": ["@swc/jest", { jsc: { target: "es2022", parser: { syntax: "typescript" } } }],
  },
  testTimeout: 240_000,
  maxWorkers: 2,
};
