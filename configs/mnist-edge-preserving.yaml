# Less noise on edges for the first half of the process. To diffuse codes in place of pixels,
# add `autoencoder: {}` under model.
trainer: edge-preserving
data: { name: mnist }
model:
  transition: linear
  transitionPoint: 0.5
