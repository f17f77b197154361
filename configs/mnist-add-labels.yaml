# Teaches the MNIST prior in checkpoints/mnist its ten classes, with LoRA adapters.
# Afterwards: priorkit sample --checkpoint RUN --label 7 --guidance 3 --out sevens.png
initFrom: ../checkpoints/mnist
data: { name: mnist, labels: true }
lora: { rank: 4 }
train: { steps: 500 }
