# Four solvers on blurred digits that have also lost half of their pixels.
simulate: { name: mnist, count: 8 }
operator:
  kind: compose
  operators:
    - { kind: blur, std: 1.5 }
    - { kind: mask, drop: 0.5 }
noise: { kind: gaussian, std: 0.05 }
solver: [dds, ddnm, diffpir, { name: dps, steps: 100 }]
