"""Finding a return among a few photons, by where a paced bank's boundaries crowd.

With so few steps the boundaries are far from their quantiles, and no linearised fit holds. But each
photon has drawn its neighbours to it, so they stand in for the photons under a matched filter.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from countfree_emulator.common.array_types import Bools, Floats, Longs
from countfree_emulator.common.wrapping import wrapped

from ..background import passive_flux
from ..calibration.cache import remembered
from ..calibration.statistics import rarely_passed, scales_by_evidence
from ..calibration.trials import BATCHES, Rig, Rung
from ..estimates import Estimates
from ..filters.windows import cell_shares
from ..pixels import Pixels
from ..records import Records, floats, new_records

MOST_DETECTIONS = 160
_MOST_CELLS = 2048
# The narrow filter places a return. The wide ones see the boundaries that are on their way to it.
_FILTER_CELLS = (3, 11, 41)
_FILTER_WEIGHTS = (1.0, 1.0, 2.0)
_RUNS, _MOST_TRIAL_DETECTIONS, _NODES_AN_OCTAVE = 2500, 2e6, 3
_FALSE_ALARMS = 0.003
_TRIAL_SIGNAL_SHARES = (0.2, 0.35, 0.6, 0.9)
CROWDING = floats("delay spread signal evidence")


def can_crowd(pixels: Pixels) -> Bools:
    if pixels.config.rule != "paced" or pixels.readout.detections is None:
        return np.zeros(len(pixels), bool)
    return np.asarray((pixels.readout.detections > 0) & ~pixels.locked & ~pixels.saturated)


def cells_of(pixels: Pixels) -> int:
    """Into how many the recorded span is cut: about four to the width of a return."""
    width = np.hypot(pixels.instrument.pulse_ticks, pixels.instrument.cell_ticks)
    return int(np.clip(3.5 * pixels.instrument.recorded_ticks[1] / width, 8, _MOST_CELLS))


def crowding(pixels: Pixels) -> Floats:
    """For each pixel and cell, by how many standard deviations it is more crowded than with no return."""
    scores, nodes = np.empty((len(pixels), cells_of(pixels))), count_nodes(pixels.counts)
    for node in np.unique(nodes).tolist():
        scores[nodes == node] = _scores(pixels[nodes == node], _without_return(_rig_of(pixels), node))
    return scores


def peak_ticks(pixels: Pixels, scores: Floats, cell: Longs) -> Floats:
    """The top of a parabola through each row's `cell` and its neighbours."""
    cells, (first, span) = scores.shape[1], pixels.instrument.recorded_ticks
    before, top, after = (scores[np.arange(len(cell)), (cell + side) % cells] for side in (-1, 0, 1))
    along = ((after - before) / (2 * (2 * top - before - after).clip(min=1e-9))).clip(-0.5, 0.5)
    return np.asarray(first + (cell + 0.5 + along) * span / cells)


def bias_ticks(pixels: Pixels, node: int) -> float:
    """How far the peak of the crowding lies behind the delay, as it does for a pulse with a tail."""
    return float(
        _with_return(_rig_of(pixels), min(node, int(count_nodes(np.array([MOST_DETECTIONS]))[0])))[0, 0]
    )


def excess_flux(pixels: Pixels, delay: Floats) -> tuple[Floats, Floats]:
    """A rough signal and background, from how many boundaries the return has drawn to it."""
    drawn, nodes, share = _drawn(pixels, delay), count_nodes(pixels.counts), np.empty(len(pixels))
    for node in np.unique(nodes).tolist():
        share[nodes == node] = np.interp(drawn[nodes == node], *_drawn_by_share(_rig_of(pixels), node))
    share, flux = share.clip(0.5 / pixels.counts, 1 - 0.5 / pixels.counts), pixels.explaining_flux
    return flux * share * pixels.instrument.recorded_ticks[1] / pixels.config.ticks, flux * (1 - share)


def _drawn(pixels: Pixels, delay: Floats) -> Floats:
    span = pixels.instrument.recorded_ticks[1]
    apart = wrapped(pixels.boundary_ticks + (pixels.origin_ticks - delay)[:, None], span)
    reach = min(max(1.5 * pixels.instrument.width_ticks, span / pixels.config.bins), span / 4)
    return np.asarray(np.exp(-((apart / reach) ** 2)).sum(axis=1))


def is_sparse(pixels: Pixels) -> Bools:
    """Whether a paced bank has had few photons, or too few to bring its boundaries into the recorded span."""
    if not (sparse := can_crowd(pixels)).any():
        return sparse
    unsettled = pixels.counts <= MOST_DETECTIONS
    if pixels.instrument.gate_ticks:
        unsettled |= (
            (pixels.boundary_ticks == 0) | (pixels.boundary_ticks == pixels.span_ticks[:, None])
        ).any(axis=1)
    return np.asarray(sparse & unsettled)


def sparse_returns_of(pixels: Pixels) -> Records:
    """Their evidence is a multiple of what chance seldom passes, and their spread is calibrated already."""
    found, chosen = new_records(len(pixels), CROWDING), np.flatnonzero(is_sparse(pixels) & pixels.usable)
    chosen = chosen[pixels[chosen].orderly] if len(chosen) else chosen
    nodes, rig = count_nodes(pixels.counts[chosen]), _rig_of(pixels)
    for node in np.unique(nodes).tolist():
        part = pixels[index := chosen[nodes == node]]
        scores = crowding(part)
        top, delay = scores.max(axis=1), peak_ticks(part, scores, scores.argmax(axis=1))
        found.evidence[index] = top / _without_return(rig, node)[2, 0]
        if (found.evidence[index] > 1).any():
            bias, tops, sigmas = _with_return(rig, node)
            found.delay[index], found.spread[index] = delay - bias[0], np.interp(top, tops, sigmas)
    return found


def with_light_shared(pixels: Pixels, estimates: Estimates, index: Longs) -> Estimates:
    """Even where the fit finds the return, it takes boundaries that have yet to arrive for background."""
    signal, background = excess_flux(pixels[index], estimates.delay[index])
    fitted = {"background": background} if pixels.background_source == "fitted" else {}
    return estimates.changed(index, signal=signal, **fitted)


def count_nodes(counts: Floats) -> Longs:
    """The count at which each pixel is calibrated: its own if that is small, else one near it."""
    near = np.rint(2 ** (np.rint(np.log2(counts) * _NODES_AN_OCTAVE) / _NODES_AN_OCTAVE))
    return np.where(counts <= 10, counts, near).astype(np.int64)


def _rig_of(pixels: Pixels) -> Rig:
    return replace(Rig.of(pixels), background_source="fitted")


def _scores(pixels: Pixels, null: Floats) -> Floats:
    mean, deviation, _, narrow = null
    return np.asarray((_raw_scores(pixels, bool(narrow[0])) - mean) / deviation)


def _raw_scores(pixels: Pixels, narrow: bool) -> Floats:
    """Boundaries that come in from outside a gate crowd loosely by chance. `narrow` then stresses a peak."""
    cells, span = cells_of(pixels), pixels.instrument.recorded_ticks[1]
    shares = cell_shares(np.sort(pixels.boundary_ticks, axis=1) * (cells / span), cells)
    scores, mode = np.zeros(shares.shape), "reflect" if pixels.instrument.gate_ticks else "wrap"
    for size, weight in zip(_FILTER_CELLS, _FILTER_WEIGHTS, strict=True):
        once = uniform_filter1d(shares, min(size, cells // 4 | 1), mode=mode)
        twice = uniform_filter1d(once, min(size, cells // 4 | 1), mode=mode)
        scores += weight * np.log(twice.clip(min=1e-9)) + twice * (narrow and size == _FILTER_CELLS[0])
    return scores


def _trial(rig: Rig, count: int, signal_share: float, runs: int) -> tuple[Floats, Pixels] | None:
    """Of the pixels that did not lock. A small count is made exact by dropping later photons."""
    config, exact = rig.config, count <= MOST_DETECTIONS and count < rig.config.cycles / 8
    recorded = rig.instrument.gate_ticks[1] / config.ticks if rig.instrument.gate_ticks else 1.0
    wanted = count + (3 * np.sqrt(count) + 3) * exact
    flux = min(float(passive_flux(config, wanted / recorded, config.cycles)), 1e3 / recorded)
    runs = int(min(max(_MOST_TRIAL_DETECTIONS / count, 300), runs))
    light = Rung.exactly(flux * recorded * signal_share, flux * (1 - signal_share))
    batches = [
        rig.trial(light, "single", batch, runs // BATCHES, count if exact else None)
        for batch in range(BATCHES)
    ]
    pixels, delay = (
        Pixels.joined([each[0] for each in batches]),
        np.concatenate([each[1].delay for each in batches]),
    )
    kept = can_crowd(pixels)
    return (delay[kept], pixels[kept]) if kept.any() else None


@remembered
def _without_return(rig: Rig, count: int) -> Floats:
    """Rows of the raw score's mean and deviation, the crowding that chance seldom passes, and `narrow`."""
    trial = _trial(rig, count, 0.0, _RUNS)
    if trial is None or len(trial[0]) < 30:
        return np.array([[0.0], [np.inf], [np.inf], [0]])

    def under(narrow: bool) -> Floats:
        scores = _raw_scores(trial[1], narrow)
        mean = scores.mean(axis=0)
        # Boundaries cannot gather at the very ends, and a score that never varies there means nothing.
        deviation = uniform_filter1d(scores.std(axis=0), 9).clip(min=np.median(scores.std(axis=0)) + 1e-9)
        threshold = rarely_passed(((scores - mean) / deviation).max(axis=1), 1.0, _FALSE_ALARMS)
        return np.stack(np.broadcast_arrays(mean, deviation, threshold, narrow))

    if not (rig.instrument.gate_ticks and (lit := _trial(rig, count, _TRIAL_SIGNAL_SHARES[1], _RUNS // 3))):
        return under(False)
    nulls = under(False), under(True)
    finds = [np.mean(_scores(lit[1], null).max(axis=1) > null[2, 0]) for null in nulls]
    return nulls[int(finds[1] > finds[0])]


@remembered
def _with_return(rig: Rig, count: int) -> Floats:
    """Rows of the bias, of some crowdings, and of the sigma of a return that is found with each."""
    null = _without_return(rig, count)
    ticks, errors, tops = rig.config.ticks, [np.empty(0)], [np.empty(0)]
    for trial in filter(None, (_trial(rig, count, share, _RUNS // 6) for share in _TRIAL_SIGNAL_SHARES)):
        scores = _scores(trial[1], null)
        errors.append(wrapped(peak_ticks(trial[1], scores, scores.argmax(axis=1)) - trial[0], ticks))
        tops.append(scores.max(axis=1))
    error, top = np.concatenate(errors), np.concatenate(tops)
    # If few pass the threshold, those that come nearest tell of them.
    order = np.argsort(top)[-max(int(np.sum(top > null[2, 0])), 120) :]
    if len(order) < 30:
        return np.array([[0.0], [0.0], [2 * max(rig.instrument.pulse_ticks, rig.instrument.cell_ticks)]])
    bias = np.median(error[order])
    return np.vstack([np.full(3, bias), scales_by_evidence(np.abs(error[order] - bias), top[order])])


@remembered
def _drawn_by_share(rig: Rig, count: int) -> Floats:
    """Rows of how many boundaries a return draws, and of the share of the light that it then has."""
    trials = {share: _trial(rig, count, share, _RUNS // 12) for share in (0.0, 0.1, 0.3, 0.6, 1.0)}
    drawn = {share: float(np.mean(_drawn(trial[1], trial[0]))) for share, trial in trials.items() if trial}
    drawn = drawn if len(drawn) > 1 else {0.0: 0.0, 1.0: rig.config.bins}
    return np.array([np.maximum.accumulate(list(drawn.values())), list(drawn)])
