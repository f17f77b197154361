- examples: images
  data: { operator: { kind: gaussian, rows: 12 } }
  model: { components: 3 }
- examples: table
  model: { components: 2, tolerance: 0 }
