# A dense autoencoder of digits, then diffusion on its 64 sorted coordinates.
trainer: nested-ldm
data: { name: mnist }
model:
  autoencoder: { hidden: [512], latentSize: 64, steps: 3000 }
