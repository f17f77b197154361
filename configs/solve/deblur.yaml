# Sharpens blurred MNIST digits. For your own kernel, give path: kernel.npy in place of std.
simulate: { name: mnist, count: 16 }
operator: { kind: blur, std: 2 }
noise: { kind: gaussian, std: 0.02 }
