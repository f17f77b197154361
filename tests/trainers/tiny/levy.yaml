- examples: labelled images
  model: { network: mlp, width: 16, depth: 1, alpha: 1.5, loss: smooth-l1, truncate: 20 }
  sample: { steps: 3 }
