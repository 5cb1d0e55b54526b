"""The components on fixed walls, inside a kernel."""

from ..compiler import Array, Record, Vector, kernel, whole


class Walls(Record):
    components: Vector

    @kernel
    def clear(self, rows: Array) -> None:
        for n in range(len(self.components)):
            rows[whole(self.components[n])] = 0.0
