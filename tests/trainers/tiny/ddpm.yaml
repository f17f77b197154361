- examples: labelled images
  model: { widths: [8, 8] }
  sample: { steps: 3 }
