"""What the PyTorch benchmarks share: a timer, and a full training step."""

import statistics
import time

import torch


def median_ms(action, runs):
    for _ in range(max(1, runs // 5)):
        action()
    samples = []
    for _ in range(runs):
        began = time.perf_counter()
        action()
        samples.append(time.perf_counter() - began)
    return 1000 * statistics.median(samples)


def training_step(model, loss):
    """Forward, backward, clipping, AdamW and the weight average, as in priorkit's loop."""
    weights = list(model.parameters())
    averages = [weight.detach().clone() for weight in weights]
    optimizer = torch.optim.AdamW(weights, lr=1e-4, foreach=True)

    def step():
        optimizer.zero_grad(set_to_none=True)
        loss().backward()
        torch.nn.utils.clip_grad_norm_(weights, 1.0)
        optimizer.step()
        with torch.no_grad():
            torch._foreach_mul_(averages, 0.999)
            torch._foreach_add_(averages, weights, alpha=0.001)

    return step
