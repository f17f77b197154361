- examples: table
  model:
    width: 16
    depth: 1
    iterations: 2
    update: proximal
    operators: [{ kind: mask, drop: 0.5 }, { kind: gaussian, rows: 2, perExample: true }]
  train: { accumulate: 2, validateEvery: 2 }
