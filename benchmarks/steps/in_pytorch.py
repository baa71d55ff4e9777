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


class Column(nn.Module):
    """Blocks of three samples, a BLSTM of 4, a tanh layer of 6, a BLSTM, the sum over time, and a head."""

    def __init__(self, inputs: int, units: int) -> None:
        super().__init__()
        self.first = nn.LSTM(3 * inputs, 4, batch_first=True, bidirectional=True)
        self.second = nn.LSTM(6, units, batch_first=True, bidirectional=True)
        self.hidden, self.head = nn.Linear(8, 6), nn.Linear(2 * units, CLASSES)

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        blocks = nn.functional.pad(values, (0, 0, 0, -values.shape[1] % 3)).view(
            len(values), -1, 3 * values.shape[2]
        )
        return self.head(self.second(self.hidden(self.first(blocks)[0]).tanh())[0].sum(dim=1))


class Columns(nn.Module):
    """A column each on the raw axes, their magnitude and the two-directional feature. Their losses add up."""

    def __init__(self, units: int) -> None:
        super().__init__()
        self.columns = nn.ModuleList(Column(inputs, units) for inputs in (3, 1, 2))

    def forward(self, signal: torch.Tensor) -> torch.Tensor:
        up = nn.functional.normalize(signal.mean(1, keepdim=True), dim=2)
        vertical = (signal * up).sum(2, keepdim=True)
        horizontal = (signal - vertical * up).norm(dim=2, keepdim=True)
        views = signal, signal.norm(dim=2, keepdim=True), torch.cat([vertical, horizontal], dim=2)
        return torch.cat([column(view) for column, view in zip(self.columns, views, strict=True)])


class Unit(nn.Module):
    """A linear map, the IndRNN recurrence, batch norm, and dropout with one mask for all steps."""

    def __init__(self, inputs: int, width: int, dropout: float) -> None:
        super().__init__()
        self.linear, self.norm, self.dropout = nn.Linear(inputs, width), nn.BatchNorm1d(width), dropout
        self.recurrent = nn.Parameter(torch.rand(width))

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        bound = 5 ** (1 / len(values))
        self.recurrent.data.clamp_(-bound, bound)
        projected = self.linear(values)
        hidden = [torch.zeros_like(projected[0])]
        for now in projected.unbind():
            hidden.append(torch.addcmul(now, self.recurrent, hidden[-1]).relu_())
        normalised = self.norm(torch.cat(hidden[1:])).view_as(projected)
        return normalised * nn.functional.dropout(torch.ones_like(hidden[0]), self.dropout)


class DenseIndRNN(nn.Module):
    """The paper's network: a growth of 48, and blocks of 8, 6 and 4 layers."""

    def __init__(self, inputs: int, growth: int = 48) -> None:
        super().__init__()
        width = 6 * growth
        stages: list[nn.Module] = [Unit(inputs, width, 0.5)]
        for layers, dropout in ((8, 0.3), (6, 0.3), (4, 0.1)):
            for _ in range(layers):
                stages.append(nn.Sequential(Unit(width, 4 * growth, 0.1), Unit(4 * growth, growth, 0.5)))
                width += growth
            stages.append(Unit(width, width // 2, dropout))
            width //= 2
        self.stages, self.head = nn.ModuleList(stages), nn.Linear(width, CLASSES)

    def forward(self, signal: torch.Tensor) -> torch.Tensor:
        values = signal.transpose(0, 1)
        for stage in self.stages:
            values = stage(values) if isinstance(stage, Unit) else torch.cat([values, stage(values)], dim=-1)
        return self.head(values[-1])


def prepare(shape: Shape) -> Callable[[], object]:
    """Returns a function that takes `shape.repeats` steps."""
    networks: dict[str, Callable[[], nn.Module]] = {
        "blstm": lambda: BLSTM(shape.inputs, shape.layers, shape.units),
        "mblstm": lambda: Columns(shape.units),
        "dense_indrnn": lambda: DenseIndRNN(shape.inputs),
    }
    network = networks[shape.model]().to(DEVICE)
    optimizer = torch.optim.Adam(network.parameters())
    signal, label = (torch.from_numpy(array).to(DEVICE).split(shape.batch) for array in shape.data())

    def steps() -> float:
        for batch, target in zip(signal, label, strict=True):
            optimizer.zero_grad()
            logits = network(batch)
            loss = nn.functional.cross_entropy(logits, target.repeat(len(logits) // len(target)))
            loss.backward()
            optimizer.step()
        return loss.item()

    return steps
