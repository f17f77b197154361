# Recovers MNIST digits from the magnitudes of 400 random projections.
simulate: { name: mnist, count: 16 }
operator: { kind: phase-retrieval, sensing: gaussian, rows: 400 }
noise: { kind: gaussian, std: 0.01 }
