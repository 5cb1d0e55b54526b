"""Philox4x32-10 (Salmon et al. 2011) on Python integers, and the draws that a run makes from it."""

import numpy as np

TRUTH, ESTIMATE, BASIS, OBSERVATION_NOISE, MODEL_NOISE, OPERATOR, PROPAGATOR, ERROR_BASIS = range(8)
PARTICLES, PERTURBATION, ROTATION, PARTICLE_NOISE = range(8, 12)
WORD = 2**32


def philox(counter, key):
    (a, b, c, d), (k0, k1) = counter, key
    for _ in range(10):
        (high0, low0), (high1, low1) = divmod(0xD2511F53 * a, WORD), divmod(0xCD9E8D57 * c, WORD)
        a, b, c, d = high1 ^ b ^ k0, low1, high0 ^ d ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B9) % WORD, (k1 + 0xBB67AE85) % WORD
    return a, b, c, d


def counter(purpose, step, place, member=0):
    step += place // WORD % 64 * 2**50 + place // WORD // 64 * 2**40
    return place % WORD, step % WORD, member, purpose + (step // WORD << 8) % WORD


def uniform_pair(purpose, step, place, member=0, seed=0):
    a, b, c, d = philox(counter(purpose, step, place, member), (seed % WORD, seed // WORD))
    return [(((high * WORD + low) >> 12) + 0.5) / 2**52 for high, low in ((a, b), (c, d))]


def normal(purpose, step, rows, columns, member=0, seed=0):
    """Of at most 2^17 columns."""
    out = np.empty((rows, columns + 1))
    for i in range(rows):
        for j in range(0, columns, 2):
            u, v = uniform_pair(purpose, step, (i << 16) + j // 2, member, seed)
            angle = 2 * np.pi * (v - 0.5)
            out[i, j : j + 2] = np.sqrt(-2 * np.log(u)) * np.array([np.cos(angle), np.sin(angle)])
    return out[:, :columns]
