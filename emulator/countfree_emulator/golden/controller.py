"""The time base and exposure controller."""

from enum import Enum, auto
from typing import NamedTuple

from ..constants import GATE_CLOCKS, READOUT_FRACTION_BITS, VERDICT_CLOCKS
from ..design import PixelDesign, RunSettings


class Beat(NamedTuple):
    """What the controller tells every pixel in one clock."""

    clear: bool = False  # a frame begins
    valid: bool = False  # this clock carries a word of arrivals
    exposing: bool = False  # the laser is on
    tick: int = 0  # of lane 0
    half_cells: int = 0  # the stamp's fraction, in halves of the read-out's step
    exponent: int = 0
    most_halvings: int = 0
    checking: bool = False  # the period runs on, with the laser dark, while pixels with focus look for a lock
    verdict: int = 0  # the number of the check that is decided in this clock
    last_check: bool = False
    cycle: int = 0  # of the exposure


class Phase(Enum):
    IDLE = auto()
    CLEAR = auto()
    SAMPLE = auto()
    CHECK = auto()
    DRAIN = auto()


class Controller:
    """Runs a frame: clear the pixels, sample with the laser on or off, let the pipelines drain."""

    def __init__(self, design: PixelDesign, drain_clocks: int) -> None:
        self._design, self._drain_clocks = design, drain_clocks
        self._enter(Phase.IDLE)
        self.done = self._whole = False
        self._words_taken, self._words = 0, design.ticks // design.lanes
        self._verdict_clock = drain_clocks + design.bins + VERDICT_CLOCKS - 1
        # A check lasts whole periods, so that the laser keeps its phase.
        least_clocks = self._verdict_clock + 1 + max(design.update_interval_clocks, GATE_CLOCKS)
        self._check_clocks = -(-least_clocks // self._words) * self._words

    @property
    def busy(self) -> bool:
        return self._phase is not Phase.IDLE

    @property
    def sampling(self) -> bool:
        return self._phase is Phase.SAMPLE

    def beat(self, settings: RunSettings, advance: bool) -> Beat:
        """This clock's beat. Time stands still unless `advance` is set."""
        if self._phase is Phase.CHECK:
            check = _stage_at(self._words_taken // self._words, settings)
            return Beat(
                tick=self._clocks * self._design.lanes % self._design.ticks,
                checking=True,
                verdict=check * (self._clocks == self._verdict_clock),
                last_check=check + 1 == settings.stages,
            )
        if not (self.sampling and advance):
            return Beat(clear=self._phase is Phase.CLEAR and self._clocks == 0)
        cycle, tick = divmod(self._words_taken * self._design.lanes, self._design.ticks)
        if settings.laser_off:
            return Beat(valid=True, tick=tick)

        stage = _stage_at(cycle, settings)
        exponent = max(min(settings.first_exponent, self._design.largest_exponent) - stage, 0)
        # The gaps mean little at first, so their say grows with the stage.
        most_halvings = min(max(2 * stage - 1, 0), settings.most_halvings, exponent)
        cells = 1 << READOUT_FRACTION_BITS
        reversed_cycle = int(f"{cycle % cells:0{READOUT_FRACTION_BITS}b}"[::-1], 2)
        half_cells = 2 * reversed_cycle + 1 if settings.dither else cells
        return Beat(False, True, True, tick, half_cells, exponent, most_halvings, cycle=cycle)

    def clock(self, settings: RunSettings, start: bool, cancel: bool, advance: bool) -> None:
        if self._phase is Phase.IDLE:
            if start:
                self._enter(Phase.CLEAR)
                self.done, self._words_taken = False, 0
            return
        self._clocks += 1
        self._words_taken += self.sampling and advance
        cycle, word = divmod(self._words_taken, self._words)
        match self._phase:
            case _ if cancel and self.sampling:
                self._enter(Phase.DRAIN)
                self._whole = False
            case Phase.CLEAR if self._clocks == self._design.update_interval_clocks:
                self._enter(Phase.SAMPLE)
            case Phase.SAMPLE if cycle == max(settings.cycles, 1):
                self._enter(Phase.DRAIN)
                self._whole = True
            case Phase.SAMPLE if advance and word == 0 and self._check_is_due(cycle, settings):
                self._enter(Phase.CHECK)
            case Phase.CHECK if self._clocks == self._check_clocks:
                self._enter(Phase.SAMPLE)
            case Phase.DRAIN if self._clocks == self._drain_clocks:
                self._enter(Phase.IDLE)
                self.done = self._whole

    def _check_is_due(self, cycle: int, settings: RunSettings) -> bool:
        if not self._design.window.checks or settings.laser_off:
            return False
        return _stage_at(cycle, settings) > _stage_at(cycle - 1, settings)

    def _enter(self, phase: Phase) -> None:
        self._phase, self._clocks = phase, 0


def _stage_at(cycle: int, settings: RunSettings) -> int:
    stage = 0
    while stage + 1 < settings.stages:
        cycle -= max(settings.stage_cycles, 1) << min(stage, settings.doublings)
        if cycle < 0:
            break
        stage += 1
    return stage
