- examples: table
  model: { autoencoder: { hidden: [16] }, width: 16, depth: 1 }
  sample: { steps: 3, k: 2 }
- examples: images
  model: { autoencoder: { widths: [8, 8] }, widths: [8] }
  train: { steps: 2 }
  sample: { steps: 2, k: 16 }
