# Recovers MNIST digits from 100 random projections. For large signals, use kind: circulant.
simulate: { name: mnist, count: 16 }
operator: { kind: gaussian, rows: 100 }
noise: { kind: gaussian, std: 0.05 }
