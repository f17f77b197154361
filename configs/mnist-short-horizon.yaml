# A diffusion that stops at two fifths of its time, and starts sampling from a fitted mixture.
trainer: score
data: { name: mnist }
model:
  sde: vp
  horizon: 0.4
  start: { kind: mixture }
