- examples: table
  model: { layers: 1, width: 8, bins: 3, tails: [3, light, 4], learnTails: true }
