- examples: labelled images
  model: { pointWidth: 4, kernel: 3, widths: [8], attention: [], latent: 4 }
  train: { steps: 2 }
  sample: { steps: 3 }
