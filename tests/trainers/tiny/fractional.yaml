- examples: table
  model: { width: 16, depth: 1 }
  sample: { sampler: sde, steps: 30 }
