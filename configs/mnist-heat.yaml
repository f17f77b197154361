# Digits from coarse to fine, by undoing blur: a few minutes on two cores.
trainer: heat
data: { name: mnist }
model:
  levels: 50
  blurMax: 20
