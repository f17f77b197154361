# Sharpens MNIST digits that were blurred before the camera's response curve.
simulate: { name: mnist, count: 16 }
operator: { kind: nonlinear-blur, std: 2, gamma: 2.2 }
noise: { kind: gaussian, std: 0.02 }
