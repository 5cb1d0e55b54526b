"""Equations on a grid.

`operators.py` reads them as operations on whole fields, and differentiates those. `finite.py` or
`spectral.py` turns them into the `steps.py` of a `plan.py`, which `source.py` writes as kernels and
`evaluation.py` carries out in NumPy. On a periodic plane the kernels take the steps in `sweeps.py`.
"""
