"""Times PyTorch on the networks of src/nn, and prints the medians as JSON.

Usage: diffusion.py unet BATCH WIDTH...   or   diffusion.py mlp BATCH COLUMNS WIDTH DEPTH
"""

import json
import sys

import torch
from torch import nn
from torch.nn import functional as F

from timing import median_ms, training_step


def waves(time, size, period):
    phases = torch.outer(time, period ** -torch.linspace(0, 1, size // 2 + 1)[:-1])
    return torch.hstack([phases.cos(), phases.sin()])


def normed_conv(inputs, outputs):
    return nn.Sequential(nn.GroupNorm(8, inputs), nn.SiLU(), nn.Conv2d(inputs, outputs, 3, padding=1))


class Block(nn.Module):
    """A residual block, optionally followed by self-attention with heads of 16."""

    def __init__(self, inputs, width, time_size, attends):
        super().__init__()
        self.first, self.second = normed_conv(inputs, width), normed_conv(width, width)
        self.shift = nn.Linear(time_size, width)
        self.bypass = nn.Conv2d(inputs, width, 1) if inputs != width else nn.Identity()
        self.norm = nn.GroupNorm(8, width) if attends else None
        if attends:
            self.qkv, self.mix = nn.Linear(width, 3 * width), nn.Linear(width, width)

    def forward(self, x, time):
        x = self.bypass(x) + self.second(self.first(x) + self.shift(time)[..., None, None])
        if self.norm is None:
            return x
        batch, width, rows, columns = x.shape
        heads = self.qkv(self.norm(x).permute(0, 2, 3, 1)).view(batch, rows * columns, 3, -1, 16)
        q, k, v = heads.permute(2, 0, 3, 1, 4)
        values = torch.softmax((q / 4) @ k.mT, -1) @ v
        return x + self.mix(values.transpose(1, 2).reshape(batch, rows, columns, width)).permute(0, 3, 1, 2)


class Unet(nn.Module):
    def __init__(self, widths):
        super().__init__()
        self.base, size, bottom = widths[0], 4 * widths[0], len(widths) - 1
        self.time = nn.Sequential(nn.Linear(self.base, size), nn.SiLU(), nn.Linear(size, size), nn.SiLU())
        self.enter, self.leave = nn.Conv2d(1, self.base, 3, padding=1), normed_conv(self.base, 1)
        above = [self.base, *widths[:-1]]
        below = [*widths[1:], widths[-1]]
        levels = list(enumerate(widths))
        self.down = nn.ModuleList(Block(above[i], w, size, i == bottom) for i, w in levels)
        self.shrink = nn.ModuleList(nn.Conv2d(w, w, 3, 2, 1) for w in widths[:-1])
        self.middle = nn.ModuleList(Block(widths[-1], widths[-1], size, a) for a in (True, False))
        self.up = nn.ModuleList(
            nn.ModuleList(Block(w + other, w, size, i == bottom) for other in (below[i], above[i]))
            for i, w in levels
        )
        self.grow = nn.ModuleList(nn.Conv2d(w, w, 3, padding=1) for w in widths[1:])

    def forward(self, x, t):
        time = self.time(waves(t, self.base, 1e4))
        kept = [self.enter(x)]
        for level, block in enumerate(self.down):
            kept.append(block(kept[-1], time))
            if level < len(self.shrink):
                kept.append(self.shrink[level](kept[-1]))
        h = kept[-1]
        for block in self.middle:
            h = block(h, time)
        for level in reversed(range(len(self.up))):
            for block in self.up[level]:
                h = block(torch.cat([h, kept.pop()], 1), time)
            if level > 0:
                h = self.grow[level - 1](F.interpolate(h, scale_factor=2.0))
        return self.leave(h)


class Mlp(nn.Module):
    def __init__(self, columns, width, depth):
        super().__init__()
        self.time = nn.Linear(32, width // 2)
        self.enter, self.leave = nn.Linear(columns, width), nn.Linear(width, columns)
        self.blocks = nn.ModuleList(
            nn.ModuleList([nn.Linear(width, width), nn.Linear(width // 2, width, False), nn.Linear(width, width)])
            for _ in range(depth)
        )

    def forward(self, x, t):
        time, h = F.silu(self.time(waves(t / 10, 32, 200.0))), self.enter(x)
        for hidden, shift, out in self.blocks:
            h = h + out(F.silu(hidden(F.layer_norm(h, h.shape[1:])) + shift(time)))
        return self.leave(h)


def measure(model, x, runs):
    def loss():
        t = 1000 * torch.rand(len(x))
        noise = torch.randn_like(x)
        return F.mse_loss(model(0.8 * x + 0.6 * noise, t), noise)

    @torch.inference_mode()
    def sample(steps):
        state = x
        for _ in range(steps):
            state = 0.99 * state - 0.01 * model(state, torch.full((len(x),), 500.0))

    return {
        "parameters": sum(weight.numel() for weight in model.parameters()),
        "stepMs": median_ms(training_step(model, loss), runs),
        "forwardMs": median_ms(lambda: sample(1), runs),
        "samplingMs": median_ms(lambda: sample(50), 1),
    }


def main(kind, batch, *sizes):
    if kind == "mlp":
        return measure(Mlp(*sizes), torch.randn(batch, sizes[0]), 300)
    # PyTorch gets the better of its two memory layouts for each figure.
    trials = [
        measure(Unet(sizes).to(memory_format=layout), torch.randn(batch, 1, 28, 28).to(memory_format=layout), 15)
        for layout in (torch.contiguous_format, torch.channels_last)
    ]
    return {name: min(trial[name] for trial in trials) for name in trials[0]}


print(json.dumps(main(sys.argv[1], *map(int, sys.argv[2:]))))
