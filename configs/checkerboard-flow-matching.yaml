# Flow matching from noise that is learned along with the velocity: about a minute.
trainer: flow-matching
data: { name: checkerboard }
model:
  noise: { kind: learned, entropyWeight: 0 }
  octaves: 4
