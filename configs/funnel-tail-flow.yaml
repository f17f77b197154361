# A spline flow that finds the funnel's heavy column and gives it a Student-t base: under a minute.
trainer: tail-flow
data: { name: funnel }
