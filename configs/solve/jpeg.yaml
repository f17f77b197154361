# Restores MNIST digits from the coarsest JPEG. The operator has no gradient.
simulate: { name: mnist, count: 16 }
operator: { kind: jpeg, quality: 1 }
