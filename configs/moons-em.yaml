# A diffusion prior for the two moons, of which each point is seen along one random direction only.
trainer: em
data:
  simulate: { name: moons, count: 4096 }
  operator: { kind: gaussian, rows: 1, perExample: true }
  noise: { kind: gaussian, std: 0.01 }
