- examples: images
  model: { couplings: 1, channels: 8, width: 8 }
