# One model that deblurs, enlarges and fills in 14×14 digits: a few minutes on one core.
trainer: diff-unfolding
data: { name: mnist, size: 14 }
model:
  widths: [16, 32]
  attention: []
  operators:
    - { kind: blur, std: 1 }
    - { kind: downsample, factor: 2 }
    - { kind: mask, drop: 0.4 }
train:
  steps: 1500
  batchSize: 32
