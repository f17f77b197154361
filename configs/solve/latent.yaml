# Recovers MNIST digits from 60 random projections with a nested prior, which chooses its own k.
simulate: { name: mnist, count: 16 }
operator: { kind: gaussian, rows: 60 }
noise: { kind: gaussian, std: 0.05 }
solver: { k: auto }
