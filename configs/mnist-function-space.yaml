# Digits of a chosen class at any resolution, learned from a quarter of each image's pixels.
trainer: function-space
data: { name: mnist, labels: true }
model:
  subsample: 4
