"""The paper's Markov chains as dense matrices: slow, literal, and the oracles of the O(B) forms."""

import numpy as np


def stationary(transitions):
    values, vectors = np.linalg.eig(transitions.T)
    law = np.real(vectors[:, np.abs(values - 1).argmin()])
    return law / law.sum()


def detection_law(flux, dead_ticks, synchronous=False):
    """The law of a detection's tick, from the chain that leads from each detection to the next."""
    ticks = len(flux)
    transitions = np.zeros((ticks, ticks))
    for last in range(ticks):
        first_armed = 0 if synchronous else last + dead_ticks + 1
        order = (first_armed + np.arange(ticks)) % ticks
        passed = np.cumsum(flux[order]) - flux[order]
        transitions[last, order] = np.exp(-passed) * -np.expm1(-flux[order]) / -np.expm1(-flux.sum())
    return stationary(transitions)


def binner_law(perceived, quantile):
    before = np.concatenate([[0], np.cumsum(perceived)]) / perceived.sum()
    up, down = quantile * (1 - before), (1 - quantile) * before
    return stationary(np.diag(up[:-1], 1) + np.diag(down[1:], -1) + np.diag(1 - up - down))
