"""The same networks in PyTorch, written as its users would."""

import itertools
import math
from collections.abc import Callable

import torch
from torch import nn

from benchmarks.steps.shapes import CLASSES, Shape

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"


def set_precision(precision: str) -> None:
    """Takes a value of harjax's `--precision`. Left alone, cuDNN multiplies in TF32 and the rest in float32."""
    torch.backends.cudnn.allow_tf32 = torch.backends.cuda.matmul.allow_tf32 = precision == "high"


class BLSTM(nn.Module):
    """`nn.LSTM`, the mean over time, and a linear head."""

    def __init__(self, inputs: int, layers: int, units: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(inputs, units, layers, batch_first=True, bidirectional=True)
        self.head = nn.Linear(2 * units, CLASSES)

    def forward(self, signal: torch.Tensor) -> torch.Tensor:
        return self.head(self.lstm(signal)[0].mean(dim=1))


class ConvBLSTM(nn.Module):
    """`conv_blstm` on UCI-HAR's channels, with its rotation, masking, features and dropout."""

    def __init__(self, units: int, widths: tuple[int, ...] = (13, 32, 64, 64)) -> None:
        super().__init__()
        self.stem = nn.Sequential()
        for inputs, width in itertools.pairwise(widths):
            self.stem.extend(
                [nn.Conv1d(inputs, width, 5, stride=2, padding=2), nn.BatchNorm1d(width), nn.ReLU()]
            )
        self.lstm = nn.LSTM(widths[-1], units, batch_first=True, bidirectional=True)
        self.head = nn.Sequential(nn.Dropout(0.2), nn.Linear(2 * units, CLASSES))

    def forward(self, signal: torch.Tensor) -> torch.Tensor:
        return self.logits(features(augmented(signal, masking=0.3)).transpose(1, 2))

    def logits(self, series: torch.Tensor) -> torch.Tensor:
        return self.head(self.lstm(self.stem(series).transpose(1, 2))[0].mean(dim=1))


class SpectralBLSTM(nn.Module):
    """`spectral_blstm`: a `ConvBLSTM`, and a layer on the window's summary. Each has its own loss."""

    def __init__(self, units: int, steps: int, inputs: int = 13, hidden: int = 128, bands: int = 12) -> None:
        super().__init__()
        self.sequence = ConvBLSTM(units)
        self.pairs = torch.triu_indices(inputs, inputs, 1, device=DEVICE)
        self.taper = torch.sin(math.pi * torch.arange(1, steps + 1, device=DEVICE) / (steps + 1)) / steps
        self.bands = torch.rand(steps // 2 + 1, bands, device=DEVICE)  # Only their shape bears on the time.
        layer = nn.Linear(inputs * (5 + bands) + self.pairs.shape[1], hidden)
        self.whole = nn.Sequential(
            layer, nn.BatchNorm1d(hidden), nn.ReLU(), nn.Dropout(0.2), nn.Linear(hidden, CLASSES)
        )

    def forward(self, signal: torch.Tensor) -> torch.Tensor:
        series = features(augmented(mirrored(signal), masking=0.15)).transpose(1, 2).contiguous()
        return torch.cat([self.sequence.logits(series), self.whole(self.summary(series))])

    def summary(self, series: torch.Tensor) -> torch.Tensor:
        """Returns five moments of each feature, their correlations, and their power in each band."""
        level = series.mean(2, keepdim=True)
        centred = series - level
        deviation = (centred.square().mean(2, keepdim=True) + 1e-4).sqrt()
        shape = centred / deviation
        squares = shape.square()
        skew, peakedness = (squares * shape).mean(2), squares.square().mean(2)
        moments = [
            level[..., 0],
            series.abs().mean(2),
            deviation[..., 0].log(),
            skew.sign() * skew.abs().log1p(),
        ]
        correlations = (shape @ shape.mT)[:, self.pairs[0], self.pairs[1]] / series.shape[2]
        spectrum = torch.fft.rfft(shape * self.taper)
        powers = (spectrum.real.square() + spectrum.imag.square()) @ self.bands
        return torch.cat(
            [*moments, (peakedness + 0.5).log(), correlations, (powers + 1e-4).log().flatten(1)], dim=1
        )


def mirrored(signal: torch.Tensor) -> torch.Tensor:
    """Mirrors a fifth of the windows along one axis."""
    axis = (torch.rand(len(signal), 1, device=signal.device) * 3 / 0.2).floor()
    flips = torch.where(axis == torch.arange(3, device=signal.device), -1.0, 1.0)
    return signal * torch.cat([flips, flips, flips * flips.prod(1, keepdim=True)], dim=1)[:, None]


def augmented(signal: torch.Tensor, masking: float) -> torch.Tensor:
    """Turns each window by up to 50 degrees, and blanks up to that share of it."""
    (batch, time, _), device = signal.shape, signal.device
    angle, share, place = torch.rand(3, batch, 1, 1, device=device)
    angle, eye = angle * math.radians(50), torch.eye(3, device=device)[None]
    turn = torch.cross(eye, nn.functional.normalize(torch.randn(batch, 1, 3, device=device), dim=2), dim=2)
    rotation = eye + angle.sin() * turn + (1 - angle.cos()) * turn @ turn
    signal = (signal.view(batch, -1, 3) @ rotation).view_as(signal)
    width = masking * time * share
    offset = torch.arange(time, device=device)[:, None] - place * (time - width)
    return torch.where((offset >= 0) & (offset < width), signal.mean(1, keepdim=True), signal)


def features(signal: torch.Tensor) -> torch.Tensor:
    """Returns the compressed channels, and the vertical and horizontal parts of movement and of turning."""
    total, body, gyro = signal.split(3, dim=2)
    mean = total.mean(1, keepdim=True)
    up, parts = nn.functional.normalize(mean, dim=2), [body / 0.07, gyro / 0.018]
    for vector in ((total - mean) / 0.07, parts[1]):
        vertical = (vector * up).sum(2, keepdim=True)
        parts += [vertical, (vector - vertical * up).norm(dim=2, keepdim=True)]
    return torch.cat([total, torch.cat(parts, dim=2).asinh()], dim=2)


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


def prepare(shape: Shape, precision: str = "highest") -> Callable[[], object]:
    """Returns a function that takes `shape.repeats` steps."""
    set_precision(precision)
    networks: dict[str, Callable[[], nn.Module]] = {
        "blstm": lambda: BLSTM(shape.inputs, shape.layers, shape.units),
        "conv_blstm": lambda: ConvBLSTM(shape.units),
        "spectral_blstm": lambda: SpectralBLSTM(shape.units, shape.steps),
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
