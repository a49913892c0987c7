"""The scouts, which find the return and place the window on it."""

from collections import deque
from typing import NamedTuple

from ..constants import GATE_EPOCH_CYCLES
from ..design import PixelDesign, RunSettings
from .controller import Beat


class Report(NamedTuple):
    """What the scouts show, `design.window.clocks` after a word."""

    beat: Beat = Beat()
    detected: bool = False  # in the window; with the laser off, anywhere
    tick: int = 0  # counted from the window's start
    restart: bool = False
    score: int = 0
    window_start: int = 0
    window_cycle: int = 0


class Scouts:
    """Each detection moves the window, or is passed on if it lies within, or is dropped."""

    def __init__(self, design: PixelDesign) -> None:
        self._design, self._busy_clocks = design, 0
        self._on_the_way = deque([Report()] * design.window.clocks, design.window.clocks)
        self.lost = False  # the last clock's detection came too soon after the one before
        self._forget()

    def _forget(self) -> None:
        self._places, self._scores = [0] * self._design.scouts, [0] * self._design.scouts
        self._leader = self._window_start = self._window_cycle = 0

    @property
    def report(self) -> Report:
        return self._on_the_way[0]

    def gates(self, settings: RunSettings, cycle: int) -> bool:
        """Whether the SPAD sleeps outside the window in this laser cycle."""
        epochs = cycle // GATE_EPOCH_CYCLES - self.report.window_cycle // GATE_EPOCH_CYCLES
        return self._is_gated(settings) and self.report.score == self._design.top_score and epochs >= 2

    def _is_gated(self, settings: RunSettings) -> bool:
        return self._design.window.has_gate and bool(settings.gated)

    @property
    def _sure(self) -> bool:
        return self._scores[self._leader] == self._design.top_score

    def clock(self, settings: RunSettings, beat: Beat, detected: bool, tick: int) -> None:
        design, restart = self._design, False
        if beat.clear:
            self._forget()
        self.lost = detected and beat.exposing and self._busy_clocks > 0
        self._busy_clocks, detected = max(self._busy_clocks - 1, 0), detected and not self.lost
        if detected and beat.exposing:
            self._busy_clocks = design.update_interval_clocks - 1
            awaits_gate = self._sure and self._is_gated(settings) and not self.gates(settings, beat.cycle)
            restart = not self._sure and self._search(settings, beat.cycle, tick)
            tick = (tick - self._window_start) % design.ticks
            detected = tick < design.window_ticks and not (restart or awaits_gate)
        window = self._scores[self._leader], self._window_start, self._window_cycle
        self._on_the_way.append(Report(beat, detected, tick, restart, *window))

    def _search(self, settings: RunSettings, cycle: int, tick: int) -> bool:
        """Returns whether the window moves."""
        design, places, scores = self._design, self._places, self._scores
        scout, reward = tick * design.scouts // design.ticks, settings.reward % (design.top_score + 1)
        if scores[scout] == 0:
            places[scout], scores[scout] = tick, reward // 2
            return False
        if abs(tick - places[scout]) > design.reach_ticks:
            scores[scout] -= 1
            return False
        scores[scout] = min(scores[scout] + reward, design.top_score)
        places[scout] += (tick > places[scout]) - (tick < places[scout])
        if scout != self._leader and scores[scout] <= scores[self._leader]:
            return False
        self._leader, quarter = scout, design.window_ticks // 4
        central = quarter <= (places[scout] - self._window_start) % design.ticks < 3 * quarter
        if central and not (self._sure and self._is_gated(settings)):
            return False
        self._window_start, self._window_cycle = (places[scout] - 2 * quarter + 1) % design.ticks, cycle
        return True
