- examples: table
  model: { width: 16, depth: 1 }
  train: { accumulate: 3, validateEvery: 2, patience: 5 }
  sample: { steps: 3 }
- examples: table
  model:
    width: 16
    depth: 1
    learnHorizon: true
    start: { kind: flow, fit: sequential, components: 3, iterations: 4, depth: 1, width: 8 }
  sample: { steps: 3 }
- examples: images
  model:
    { widths: [8], horizon: 0.3, start: { examples: 64, components: 2, rank: 4, iterations: 4 } }
  sample: { steps: 3 }
