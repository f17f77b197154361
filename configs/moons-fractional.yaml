# Diffusion driven by smooth, correlated noise, on two half-moons.
trainer: fractional
data: { name: moons }
model:
  hurst: 0.9
  processes: 2
