# Heavy-tailed noise on nine modes of very unequal weight: about half a minute.
trainer: levy
data: { name: grid-mixture }
model:
  alpha: 1.5
