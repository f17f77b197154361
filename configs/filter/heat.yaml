# A rod whose ends are held at zero, heated at random, with five thermometers and an unknown start.
# For your own readings, replace `simulate` by `observations: readings.csv`.
model: { name: heat, nodes: 32, boundary: dirichlet, parameters: { diffusivity: 0.01 } }
timeStep: 0.1
initial: { kind: gaussian, std: 0.5, correlationLength: 0.1 }
sensors: { positions: [0.1, 0.3, 0.5, 0.7, 0.9] }
noise: { kind: gaussian, std: 0.05 }
simulate: { until: 10, count: 20 }
filter: { particles: 500 }
smooth:
  estimate: { sigma: [0, 1] }
