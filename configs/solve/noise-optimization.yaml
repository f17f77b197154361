# Fills in MNIST digits from 30% of their pixels. A prior for other 28×28 images will do as well.
simulate: { name: mnist, count: 8 }
operator: { kind: mask, drop: 0.7 }
noise: { kind: gaussian, std: 0.005 }
solver: noise-optimization
