# Recovers 28×28 MNIST digits from 7×7 ones.
simulate: { name: mnist, count: 16 }
operator: { kind: downsample, factor: 4, method: bicubic }
noise: { kind: gaussian, std: 0.01 }
