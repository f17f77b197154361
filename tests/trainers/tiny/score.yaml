- examples: table
  model: { width: 16, depth: 1 }
  train: { accumulate: 3, validateEvery: 2, patience: 5 }
  sample: { steps: 3 }
