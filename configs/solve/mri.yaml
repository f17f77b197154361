# Scans MNIST digits with four coils, and a quarter of the lines of k-space.
simulate: { name: mnist, count: 16 }
operator: { kind: mri, coils: 4, sampling: uniform-1d, acceleration: 4 }
noise: { kind: gaussian, std: 0.01 }
