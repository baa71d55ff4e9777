"""The same networks in PyTorch, written as its users would."""

from collections.abc import Callable

import torch
from torch import nn

from benchmarks.steps.shapes import CLASSES, Shape

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"


class BLSTM(nn.Module):
    """`nn.LSTM`, the mean over time, and a linear head."""

    def __init__(self, inputs: int, layers: int, units: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(inputs, units, layers, batch_first=True, bidirectional=True)
        self.head = nn.Linear(2 * units, CLASSES)

    def forward(self, signal: torch.Tensor) -> torch.Tensor:
        return self.head(self.lstm(signal)[0].mean(dim=1))


def prepare(shape: Shape) -> Callable[[], object]:
    """Returns a function that takes `shape.repeats` steps."""
    network = BLSTM(shape.inputs, shape.layers, shape.units).to(DEVICE)
    optimizer = torch.optim.Adam(network.parameters())
    signal, label = (torch.from_numpy(array).to(DEVICE).split(shape.batch) for array in shape.data())

    def steps() -> float:
        for batch, target in zip(signal, label, strict=True):
            optimizer.zero_grad()
            loss = nn.functional.cross_entropy(network(batch), target)
            loss.backward()
            optimizer.step()
        return loss.item()

    return steps
