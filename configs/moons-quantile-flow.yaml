# A quantile function for each column, given those before it: under a minute.
# With a table of your own, `data: { path: FILE, target: COLUMN }` makes it a regressor.
trainer: quantile-flow
data: { name: moons }
