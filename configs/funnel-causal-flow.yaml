# The funnel as a structural equation model, in which x sets the spread of y: under a minute.
trainer: causal-flow
data: { name: funnel }
model:
  order: [x, y]
