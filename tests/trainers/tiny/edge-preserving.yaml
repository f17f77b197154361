- examples: labelled images
  model: { network: mlp, width: 16, depth: 1, autoencoder: { widths: [8, 8] } }
  sample: { steps: 3 }
