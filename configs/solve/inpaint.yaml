# Fills in unseen MNIST digits that have lost a square and half of their other pixels.
simulate: { name: mnist, count: 16 }
operator: { kind: mask, box: [9, 9, 10, 10], drop: 0.5 }
samples: 4
