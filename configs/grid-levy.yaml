# Heavy-tailed noise on nine modes of very unequal weight.
trainer: levy
data: { name: grid-mixture }
model:
  alpha: 1.5
