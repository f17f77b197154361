# Travelling waves in Amari's neural field, as in Pieper-Sethmacher, Avitabile and van der Meulen,
# "Guided filtering and smoothing for infinite-dimensional diffusions". The paper has nodes: 256,
# timeStep: 0.02, 30 moves and 15000 iterations.
model: { name: amari, nodes: 128, parameters: { delta: 0.5 } }
timeStep: 0.05
sensors: { count: 15, span: [-28.9, 28.9], width: 1 }
noise: { kind: gaussian, std: 0.1 }
simulate: { until: 20, count: 20 }
filter: { particles: 100, moves: 5 }
smooth:
  iterations: 3000
  estimate: { eta: [0, 15], zeta: [0, 3], amplitude: [0, 8], delta: [0, 1] }
