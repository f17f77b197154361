"""The tail-flow trainer's vanilla spline flow in PyTorch. Arguments: batch, columns, layers, bins, width."""

import json
import sys

import torch
import torch.nn.functional as F
from timing import median_ms, training_step
from torch import nn

BOUND, LEAST = 3.0, 1e-3


class Masked(nn.Linear):
    def __init__(self, before, after):
        super().__init__(len(before), len(after))
        self.register_buffer("mask", (before[None, :] <= after[:, None]).float())

    def forward(self, x):
        return F.linear(x, self.weight * self.mask, self.bias)


class Spline(nn.Module):
    """Bins are found by comparison and read by `gather`, with no boolean indexing to slow it."""

    def __init__(self, columns, bins, width):
        super().__init__()
        ranks = torch.arange(columns)
        hidden = 1 + torch.arange(width) * (columns - 1) // width
        self.bins = bins
        self.first, self.second = Masked(ranks + 1, hidden), Masked(hidden, hidden)
        self.last = Masked(hidden, ranks.repeat(3 * bins - 1))

    def knots(self, raw):
        shares = LEAST + (1 - LEAST * self.bins) * torch.softmax(raw, 1)
        return F.pad(shares.cumsum(1), (0, 0, 1, 0)) * (2 * BOUND) - BOUND

    def forward(self, x):
        h = F.silu(self.first(x))
        raw = self.last(h + F.silu(self.second(h))).view(len(x), -1, x.shape[1])
        widths, heights, slopes = raw.split(self.bins, 1)
        xs, ys, slopes = self.knots(widths), self.knots(heights), F.pad(slopes, (0, 0, 1, 1))
        inside = x.clamp(-BOUND, BOUND)
        index = (xs[:, 1:-1] <= inside[:, None]).sum(1, keepdim=True)
        ends = torch.cat([index, index + 1], 1)
        (x0, x1), (y0, y1) = xs.gather(1, ends).unbind(1), ys.gather(1, ends).unbind(1)
        d0, d1 = (7 * torch.tanh(slopes.gather(1, ends) / 7)).exp().unbind(1)
        w, h = x1 - x0, y1 - y0
        s, e = h / w, (inside - x0) / w
        rising, falling = s * e + d0 * (1 - e), s * (1 - e) + d1 * e
        denominator = e * rising + (1 - e) * falling
        slope = (s / denominator) ** 2 * (e * falling + (1 - e) * rising)
        return y0 + h * e * rising / denominator + x - inside, slope.log().sum(1)


class Linear(nn.Module):
    def __init__(self, columns):
        super().__init__()
        self.triangles = nn.Parameter(torch.zeros(columns, columns))
        self.log_scale, self.bias = nn.Parameter(torch.zeros(columns)), nn.Parameter(torch.zeros(columns))
        self.register_buffer("eye", torch.eye(columns))

    def forward(self, x):
        lower, upper = self.triangles.tril(-1) + self.eye, self.triangles.triu(1) + self.eye
        return F.linear(x, (lower * self.log_scale.exp()) @ upper, self.bias), self.log_scale.sum()


def main(batch, columns, layers, bins, width):
    steps = nn.ModuleList([Linear(columns)])
    for _ in range(layers):
        steps.extend([Spline(columns, bins, width), Linear(columns)])
    data = torch.randn(batch, columns)

    def loss():
        x, total = data, 0
        for step in steps:
            x, log_det = step(x)
            total = total + log_det
            if isinstance(step, Spline):
                x = x.flip(1)
        return (0.5 * x.square().sum(1) - total).mean()

    return {
        "parameters": sum(weight.numel() for weight in steps.parameters()),
        "stepMs": median_ms(training_step(steps, loss), 100),
    }


print(json.dumps(main(*map(int, sys.argv[1:]))))
