"""The source of the stages of `fft.py`.

Between the stages, the transform of `done` real numbers lies in as many rows: row j has the sum with the
cosine of j periods, and row done - j that with the sine. A stage makes `radix` such transforms into one. Its
butterfly j takes the waves j of each, and gives the waves j + q done, in the rows that it has read.
"""

from typing import Literal, NamedTuple, TypeAlias

from .grid import Wall
from .network import ZERO, Complex, Network, Place

Ends: TypeAlias = Wall | Literal["periodic"]


class Butterflies(NamedTuple):
    """All that the source of a stage depends on."""

    role: Literal["first", "middle", "last"]
    radix: int
    done: int
    groups: int
    """How many transforms it makes of each line."""
    width: int
    """The number of lines, and so the length of a row between the stages."""
    is_transposed: bool
    ends: Ends = "periodic"
    pitch: int = 0
    """How far apart are the points that the first stage reads, or the waves that the last gives."""
    length: int = 0
    """Of the period."""
    greatest: int = 0
    """The last wave that is wanted."""
    scale: float = 1.0

    @property
    def sign(self) -> int:
        """Of the image in a wall."""
        return -1 if self.ends == "fixed" else 1

    def weight(self, r: int) -> float:
        """Of part r. Between walls a part stands for its image too."""
        return self.scale * (2 if self.ends != "periodic" and 2 * r % self.radix else 1)


def _first(stage: Butterflies) -> Network:
    """Between walls, the second half of the period is the image of the first."""
    net, radix = Network(), stage.radix
    step = stage.length // radix * stage.pitch
    points = [
        net.load(Place("up", r * step))
        if stage.ends == "periodic" or 2 * r < radix
        else net.load(Place("down", (radix - r) * step)).times(stage.sign)
        for r in range(radix)
    ]
    for k, wave in enumerate(net.fourier([*map(Complex, points)])[: radix // 2 + 1]):
        net.stores[Place("row", k * stage.width)] = wave.real
        if 2 * k % radix:
            net.stores[Place("row", (radix - k) * stage.width)] = wave.imaginary
    return net


class _Butterfly:
    """Butterfly `edge`, whose inputs are real, or else the one that the running code calls j."""

    def __init__(self, stage: Butterflies, edge: int | None) -> None:
        self.stage = stage
        self.edge = edge
        self.net = Network()
        self.length = stage.radix * stage.done
        self.j = 1 if edge is None else edge
        """The loop's first turn stands for all."""

    def place(self, offset: int, sign: int, is_outer: bool = False) -> Place:
        """Of the row offset + sign j, between the stages or after the last."""
        name, pitch = ("wave", self.stage.pitch) if is_outer else ("row", self.stage.width)
        if self.edge is None:
            return Place(f"{name}_{'up' if sign > 0 else 'down'}", offset * pitch)
        return Place(name, (offset + sign * self.edge) * pitch)

    def twiddled(self, z: Complex, r: int) -> Complex:
        if self.edge is None and r:
            return self.net.turned_by(z, f"stage.twiddles[j, {2 * r}]", f"stage.twiddles[j, {2 * r + 1}]")
        return self.net.turned(z, r * self.j, self.length, self.stage.weight(r))

    def periodic(self) -> Network:
        stage, net, done, length = self.stage, self.net, self.stage.done, self.length
        parts = []
        for r in range(stage.radix):
            sine = net.load(self.place((r + 1) * done, -1)) if self.edge is None else ZERO
            parts.append(self.twiddled(Complex(net.load(self.place(r * done, 1)), sine), r))
        for q, wave in enumerate(net.fourier(parts)):
            k = self.j + q * done
            if 2 * k <= length:
                self._store(q * done, 1, wave)
            elif self.edge is None:
                self._store(length - q * done, -1, Complex(wave.real, wave.imaginary.times(-1)))
        return net

    def _store(self, offset: int, sign: int, wave: Complex) -> None:
        """The wave offset + sign j. In an inverse, all but the first and the last stand for two."""
        stage, stores, length = self.stage, self.net.stores, self.length
        is_alone = 2 * (offset + sign * self.j) % length == 0
        if stage.role == "middle":
            stores[self.place(offset, sign)] = wave.real
            if not is_alone:
                stores[self.place(length - offset, -sign)] = wave.imaginary
            return
        j = (stage.done - 1) // 2 if self.edge is None and sign < 0 else self.j
        if offset + sign * j <= stage.greatest:
            share = 0.5 if is_alone and stage.is_transposed else 1
            stores[self.place(offset, sign, True)] = wave.real.times(share)
            stores[self.place(length // 2 + 1 + offset, sign, True)] = ZERO if is_alone else wave.imaginary

    def between_walls(self) -> Network:
        """The last stage, whose results are real. So it is the transpose of a transform of real numbers."""
        stage, net, done, length = self.stage, self.net, self.stage.done, self.length
        waves = []
        for q in range(stage.radix):
            k = self.j + q * done
            is_image = 2 * k > length
            wave = net.load(self.place(*((length - q * done, -1) if is_image else (q * done, 1)), True))
            share = 1 if self.edge is None else 0.5 if 2 * k % length else (1 + stage.sign) / 2
            waves.append(Complex(wave.times(share * (stage.sign if is_image else 1))))
        for r, part in enumerate(net.fourier(waves)[: stage.radix // 2 + 1]):
            real, imaginary = self.twiddled(part, r)
            cosine, sine = (imaginary, real) if stage.ends == "fixed" else (real, imaginary.times(-1))
            net.stores[self.place(r * done, 1)] = cosine
            if self.edge is None:
                net.stores[self.place((r + 1) * done, -1)] = sine
        return net.transposed()


def _indented(header: str, lines: list[str]) -> list[str]:
    return [header, *(f"    {line}" for line in lines)]


def _across(stage: Butterflies, net: Network, bases: dict[str, str]) -> list[str]:
    """The network for each line. `bases` has the source of where they are in the first."""
    lines = [f"{name} = {place} + i" for name, place in bases.items()]
    lines += (net.transposed() if stage.is_transposed else net).lines()
    return _indented(f"for i in across({stage.width}):", lines)


def _group(stage: Butterflies) -> list[str]:
    row = f"group * {stage.radix * stage.done * stage.width}"
    if stage.role == "first":
        bases = {"row": row, "up": "start", "down": "-start"}
        return [f"start = whole(stage.starts[group]) * {stage.pitch}", *_across(stage, _first(stage), bases)]
    network = _Butterfly.periodic if stage.ends == "periodic" else _Butterfly.between_walls
    lines = []
    for edge in (0,) if stage.done % 2 else (0, stage.done // 2):
        lines += _across(stage, network(_Butterfly(stage, edge)), {"row": row, "wave": "0"})
    if stage.done <= 2:
        return lines
    bases = {"row_up": f"{row} + j * {stage.width}", "row_down": f"{row} - j * {stage.width}"}
    bases |= {"wave_up": f"j * {stage.pitch}", "wave_down": f"-j * {stage.pitch}"}
    inside = _across(stage, network(_Butterfly(stage, None)), bases)
    return lines + _indented(f"for j in range(1, {(stage.done + 1) // 2}):", inside)


def source(stage: Butterflies) -> str:
    """Of a kernel that takes the stage's tables, and two columns of numbers."""
    lines = ["source, target = exclusive(source_), exclusive(target_)"]
    lines += _indented(f"for group in range({stage.groups}):", _group(stage))
    return "\n".join(_indented("def run(stage, source_, target_):", lines))
