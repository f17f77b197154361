- examples: table
  model: { order: [mass, [length, charge]], layers: 1, width: 4 }
