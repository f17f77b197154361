- examples: images
  model: { network: mlp, width: 16, depth: 1, levels: 4 }
