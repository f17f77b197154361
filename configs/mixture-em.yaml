# Two sources: the rings are seen alone, and the moons only ever added to them.
trainer: em
data:
  sources:
    rings: { simulate: { name: rings, count: 8192 } }
    moons: { simulate: { name: moons, count: 4096 } }
  views:
    - mixture: { rings: 1 }
      noise: { kind: gaussian, std: 0.01 }
    - mixture: { rings: 0.5, moons: 1 }
      noise: { kind: gaussian, std: 0.01 }
model:
  laps: [1, 8]
