# A diffusion prior for handwritten digits: about five minutes on two cores.
trainer: ddpm
data: { name: mnist }
model:
  widths: [16, 32, 48]
train:
  steps: 2400
  batchSize: 32
