"""The two built-in flows in plain NumPy. Arrays are [y, x]."""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import spsolve


def kolmogorov(w, viscosity=0.01, drag=0.1, wavenumber=4):
    """By complex transforms, in the form u w_x + v w_y. Leading dimensions hold several states."""
    n = w.shape[-1]
    kx = np.fft.fftfreq(n, 1 / n)
    ky = kx[:, None]
    squares = kx**2 + ky**2
    spectrum = np.fft.fft2(w)
    psi = spectrum / np.where(squares > 0, squares, np.inf)

    def field(of):
        return np.fft.ifft2(of).real

    advection = field(1j * ky * psi) * field(1j * kx * spectrum) - field(1j * kx * psi) * field(
        1j * ky * spectrum
    )
    kept = (3 * abs(kx) < n) & (3 * abs(ky) < n)
    forcing = wavenumber * np.cos(wavenumber * 2 * np.pi / n * np.arange(n))[:, None]
    return field(kept * -np.fft.fft2(advection) - viscosity * squares * spectrum) - drag * w - forcing


def basin(psi, froude=1600, rossby=1e-5, friction=2e-12):
    """With Arakawa's Jacobian as the mean of its three forms, and a sparse solve."""
    n = len(psi)
    h = 1 / (n - 1)

    def dx(a):
        return np.gradient(a, h, axis=1)

    def dy(a):
        return np.gradient(a, h, axis=0)

    second = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n - 2, n - 2)) / h**2
    matrix = sparse.kronsum(second, second).tocsc()

    def laplacian(a):
        return np.pad((matrix @ a[1:-1, 1:-1].ravel()).reshape(n - 2, n - 2), 1)

    q = laplacian(psi) - froude * psi
    forms = (
        dx(psi) * dy(q) - dy(psi) * dx(q),
        dx(psi * dy(q)) - dy(psi * dx(q)),
        dy(q * dx(psi)) - dx(q * dy(psi)),
    )
    wind = 2 * np.pi * np.sin(2 * np.pi * h * np.arange(n))[:, None]
    change = -dx(psi) - rossby * sum(forms) / 3 - friction * laplacian(laplacian(laplacian(psi))) - wind
    solved = spsolve(matrix - froude * sparse.identity((n - 2) ** 2), change[1:-1, 1:-1].ravel())
    return np.pad(solved.reshape(n - 2, n - 2), 1)
