# Digits from coarse to fine, by undoing blur.
trainer: heat
data: { name: mnist }
model:
  levels: 50
  blurMax: 20
