"""The language of equations: parsing, derivatives, and generated kernels."""
