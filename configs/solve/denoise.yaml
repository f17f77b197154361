# Removes strong Gaussian noise from MNIST digits.
simulate: { name: mnist, count: 16 }
operator: { kind: identity }
noise: { kind: gaussian, std: 0.4 }
