- examples: images
  data: { operator: { kind: gaussian, rows: 12 } }
  model: { width: 8, latents: 2 }
- examples: table
  model: { width: 8, latents: 2 }
