# The same measurements as mnist-csgmm.yaml, with a VAE that predicts the variances: a few minutes.
trainer: csvae
data:
  simulate: { name: mnist, count: 5000 }
  operator: { kind: gaussian, rows: 200 }
