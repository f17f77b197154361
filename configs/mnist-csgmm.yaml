# A sparse prior for digits, learned from 200 random measurements of each: about a minute.
trainer: csgmm
data:
  simulate: { name: mnist, count: 5000 }
  operator: { kind: gaussian, rows: 200 }
