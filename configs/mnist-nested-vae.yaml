# A convolutional VAE of digits, whose 64 coordinates are sorted by importance.
trainer: nested-vae
data: { name: mnist }
