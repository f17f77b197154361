# For a prior from configs/mnist-diff-unfolding.yaml, under a blur that it was not trained on.
simulate: { name: mnist, size: 14, count: 16 }
operator: { kind: blur, std: 1.3 }
noise: { kind: gaussian, std: 0.05 }
samples: 4
