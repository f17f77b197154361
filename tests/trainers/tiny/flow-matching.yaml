- examples: labelled images
  model:
    { network: mlp, width: 16, depth: 1, noise: { kind: learned, bins: 3 }, objective: moments }
- examples: table
  model: { width: 16, depth: 1, noise: { kind: learned, bins: 3, share: 1 } }
  sample: { steps: 2 }
