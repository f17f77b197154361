# Recovers MNIST digits from six X-ray views. For a limited angle, add arc: 90.
simulate: { name: mnist, count: 16 }
operator: { kind: ct, views: 6 }
noise: { kind: gaussian, std: 0.05 }
