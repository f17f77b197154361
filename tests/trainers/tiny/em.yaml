- examples: table
  data:
    operator: { kind: gaussian, rows: 2, perExample: true }
    noise: { kind: gaussian, std: 0.1 }
  model: { width: 8, depth: 1, laps: 2, gaussianLaps: 2, sampling: { steps: 3, iterations: 1 } }
  train: { steps: 2 }
  sample: { steps: 3 }
