# Recovers MNIST digits from the signs of 392 noisy random projections.
simulate: { name: mnist, count: 16 }
operator: { kind: gaussian, rows: 392 }
noise: { kind: probit, std: 0.25 }
solver: one-bit
