- examples: images
  model: { autoencoder: { widths: [8, 8], adversarial: 0.1 } }
- examples: table
  model: { autoencoder: { hidden: [16] } }
