- examples: table
  model: { autoencoder: { hidden: [16] }, width: 16, depth: 1 }
  sample: { steps: 3, k: 2 }
