# A multiscale flow of digits, whose coordinates run from coarse to fine.
trainer: nested-flow
data: { name: mnist }
model: { coupling: additive }
