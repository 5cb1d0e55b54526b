"""Global parameters under localisation: each local analysis corrects them as if they lay at its site, and
they get the mean of those corrections (Aksoy, Zhang & Nielsen-Gammon 2006)."""

from ...compiler import Matrices, Matrix, Record, Size, Vector, kernel, splat, where, zeros


class Averaging(Record):
    """The parameters are the last rows of the state. Each analysis has its own place here, so the sum does
    not depend on the order in which the cores finish."""

    analyses: Size
    parameters: Size
    particles: Size
    increments: Matrices = zeros("analyses", "parameters", "particles")
    informed: Vector = zeros("analyses")
    """1 for an analysis that had an observation within reach, and otherwise 0."""

    @kernel
    def add_mean(self, out: Matrix) -> None:
        if not self.parameters:
            return
        count = splat(0.0)
        for n in range(self.analyses):
            count += self.informed[n]
        for n in range(self.analyses):
            share = where(self.informed[n] > 0.0, 1.0 / count, 0.0)
            for k in range(self.parameters):
                out[len(out) - self.parameters + k] += share * self.increments[n][k]
