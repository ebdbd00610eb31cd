"""Slow, obvious versions of the tuned routines, and the simulated sets that R was run on."""

import math
from fractions import Fraction

import numpy as np
from scipy import stats


def masses(p):
    mass = np.ones(1)
    for chance in p:
        mass = np.convolve(mass, [1 - chance, chance])
        yield mass


def tolerated(gamma, k):
    return math.floor(Fraction(str(gamma)) * k)


def tails(ascending, gamma):
    return np.array([mass[tolerated(gamma, k) + 1 :].sum() for k, mass in enumerate(masses(ascending), 1)])


def last(passes):
    return max((k for k, passed in enumerate(passes, 1) if passed), default=0)


def step_down(p, gamma, alpha, adaptive, binomial):
    for i, value in enumerate(np.sort(p), 1):
        errors = tolerated(gamma, i) + 1
        nulls = len(p) - i + errors if adaptive else len(p)
        if (stats.binom.sf(errors - 1, nulls, value) if binomial else value * nulls / errors) > alpha:
            return i - 1
    return len(p)


def two_groups(size, share, effect, seed):
    rng = np.random.default_rng(seed)
    real = rng.random(size) < share
    return rng.standard_normal(size) + effect * real, real


def pure_null():
    return np.random.default_rng(103).standard_normal(5000)


def wide_null():
    rng = np.random.default_rng(102)
    real, sign = rng.random(20_000) < 0.01, np.where(rng.random(20_000) < 0.5, -1, 1)
    return -0.2 + 1.4 * rng.standard_normal(20_000) + 6 * sign * real


def student():
    return np.random.default_rng(104).standard_t(5, 10_000)
