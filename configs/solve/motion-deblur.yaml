# Undoes camera shake in dim light, where the noise is that of counting photons.
simulate: { name: mnist, count: 16 }
operator: { kind: blur, motion: 0.5, size: 11 }
noise: { kind: poisson, rate: 100 }
