"""What places a window on the return: nothing, focus or scouts."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from ..common.checks import whole_number
from ..common.errors import ConfigError, named
from ..common.units import format_time
from ..constants import CHECK_BITS, MAX_SCORE_BITS, MAX_TICKS, SCOUT_CLOCKS
from . import pacing, scouting
from .rules import RULES, Rule, Scouted

if TYPE_CHECKING:
    from ..config import SensorConfig
    from ..design import PixelDesign

# The fields of `SensorConfig` that belong to windows, as a sensor without one has them.
NO_WINDOW: dict[str, Any] = {"focus": False, "scouts": 0}
NO_WINDOW |= dict.fromkeys(("window_ticks", "reach_ticks", "reward", "score_bits"))
_LEAST_WINDOW_CELLS, _LEAST_PLACES = 4, 4


class Window:
    """No window: the bins span the period. The class sizes a sensor, and an instance describes a design.

    Attributes:
        fields: those of `NO_WINDOW` that a file holds.
        implied: the fields that it sets.
        register_names: of the registers that tell of it, in the order in which they are read out.
        checks: whether the exposure pauses for checks, at which a pixel may lock.
        confines: whether the bank never sees more than the window, which a detection may move.
    """

    name, settled_word, map_version = "", "", 1
    fields: tuple[str, ...] = ()
    implied: ClassVar[dict[str, Any]] = {}
    register_names: tuple[str, ...] = ()
    checks = confines = False

    def __init__(self, design: PixelDesign) -> None:
        self.design, self.ticks = design, design.window_ticks
        self.has_gate = bool(design.window_ticks) and not design.gateless
        self.clocks = 0  # from a detection until the bank learns whether it lies in the window
        self.search_bits = self.place_bits = 0  # that its search keeps: in all, and for one place

    def __str__(self) -> str:
        scouts = f" and {self.design.scouts} scout(s)" * self.confines
        return f" with a window of {self.ticks} ticks{scouts}" * bool(self.ticks)

    @classmethod
    def check(cls, config: SensorConfig) -> None:
        """Refuse a sensor that it cannot serve."""

    @classmethod
    def stepping(cls, rule: str) -> Rule:
        return RULES[rule]

    @classmethod
    def sized(cls, config: SensorConfig, fwhm_ticks: float) -> dict[str, Any]:
        """The sizes that suit a pulse, where the sensor has none."""
        return {}

    @classmethod
    def built(cls, config: SensorConfig, usual_fwhm_ticks: float, most_detections: int) -> dict[str, Any]:
        """Its fields of `PixelDesign`."""
        return {}

    def run_settings(self, config: SensorConfig) -> dict[str, int]:
        """The fields of `RunSettings` that it decides."""
        return {}

    def for_coarse_timer(self, config: SensorConfig, cell_ticks: int) -> SensorConfig:
        return config

    @property
    def registers(self) -> dict[str, int]:
        """The bits of each."""
        design = self.design
        bits = {"window_start": design.tick_bits, "lock_check": CHECK_BITS}
        bits |= {"score": design.score_bits, "window_cycle": design.cycle_bits}
        return {name: bits[name] for name in self.register_names}

    def most(self, config: SensorConfig) -> dict[str, int]:
        """The largest value of each register."""
        last = config.cycles - 1
        most = {"window_start": config.ticks - 1, "lock_check": min(pacing.LAST_CHECK, last)}
        return most | {"score": self.design.top_score, "window_cycle": last}

    def placed(self, registers: Any) -> Any:
        """Where the boundaries count from a window. `registers` has arrays by name."""
        return False

    def settled(self, registers: Any) -> Any:
        """Where the window will move no more."""
        return self.placed(registers)

    def story(self, registers: Any) -> str:
        """Of one pixel, to end a sentence."""
        return ""

    def label(self, config: SensorConfig) -> str:
        return config.rule

    def facts(self, config: SensorConfig, settled_share: float) -> list[tuple[str, str, dict[str, Any]]]:
        """For a summary: a label, a text and the same as figures."""
        text = f"{self.ticks} ticks; {settled_share:.1%} {self.settled_word}"
        return [("window", text, {"window_ticks": self.ticks, "locked_share": settled_share})] * bool(
            self.ticks
        )


class Focus(Window):
    """The bank first searches the period, and then starts again in a window round its narrowest bin."""

    name, settled_word, checks = "focus", "locked", True
    fields, register_names = ("window_ticks",), ("window_start", "lock_check")
    implied: ClassVar = {"focus": True, "rule": "paced"}

    def __init__(self, design: PixelDesign) -> None:
        super().__init__(design)
        self.clocks = 1

    @classmethod
    def check(cls, config: SensorConfig) -> None:
        _check_room(config, "focus", least_ticks=4)

    @classmethod
    def sized(cls, config: SensorConfig, fwhm_ticks: float) -> dict[str, Any]:
        return {"window_ticks": config.window_ticks or pacing.default_window_ticks(config.ticks, fwhm_ticks)}

    @classmethod
    def built(cls, config: SensorConfig, usual_fwhm_ticks: float, most_detections: int) -> dict[str, Any]:
        return cls.sized(config, 0)

    def run_settings(self, config: SensorConfig) -> dict[str, int]:
        stage_cycles = max(config.cycles // pacing.CHECKS_AN_EXPOSURE, 1)
        return {"stage_cycles": stage_cycles, "stages": pacing.LAST_CHECK + 1}

    def placed(self, registers: Any) -> Any:
        return registers.lock_check > 0

    def story(self, registers: Any) -> str:
        check = registers.lock_check.item()
        return f", locked at check {check}" if check else ", never locked"

    def label(self, config: SensorConfig) -> str:
        return "gated" if config.mode == "gated" else "focus"


class Scouts(Window):
    """Scouts search the period, and the best of them keeps the window on its place."""

    name, settled_word, map_version, confines = "scouts", "sure", 2, True
    fields = "scouts", "window_ticks", "reach_ticks", "reward", "score_bits"
    register_names = "score", "window_start", "window_cycle"
    implied: ClassVar = {"rule": "paced"}

    def __init__(self, design: PixelDesign) -> None:
        super().__init__(design)
        whole_number("the window (ticks), with scouts,", self.ticks, 4, design.ticks // 2)
        whole_number("the reach (ticks)", design.reach_ticks, 1, max(design.ticks // design.scouts // 2, 1))
        whole_number("score_bits", design.score_bits, 3, MAX_SCORE_BITS)
        if design.lanes == design.ticks:
            raise ConfigError("with scouts a period must last two clocks or more: use fewer lanes")
        # Where segments are no power of two, a scout's place is the low bits of a tick.
        length = -(-design.ticks // design.scouts)
        aligned = length * design.scouts == design.ticks and length.bit_count() == 1
        self.place_bits = (length - 1 + design.reach_ticks * (not aligned)).bit_length()
        self.clocks, leader_bits = SCOUT_CLOCKS if design.pipelined else 1, (design.scouts - 1).bit_length()
        self.search_bits = design.scouts * (self.place_bits + design.score_bits) + leader_bits

    @classmethod
    def check(cls, config: SensorConfig) -> None:
        _check_room(config, "a pixel with scouts", least_ticks=16)

    @classmethod
    def stepping(cls, rule: str) -> Rule:
        return Scouted()

    @classmethod
    def sized(cls, config: SensorConfig, fwhm_ticks: float) -> dict[str, Any]:
        scouts, reach_ticks = config.scouts, config.reach_ticks
        if reach_ticks is None:
            reach_ticks = scouting.default_reach_ticks(config.ticks, fwhm_ticks)
            scouts = min(scouts, scouting.most_useful_scouts(config.ticks, reach_ticks))
        window_ticks = config.window_ticks or pacing.window_within(
            config.ticks, scouting.WINDOW_WIDTHS * fwhm_ticks
        )
        return {"scouts": scouts, "reach_ticks": reach_ticks, "window_ticks": window_ticks}

    @classmethod
    def built(cls, config: SensorConfig, usual_fwhm_ticks: float, most_detections: int) -> dict[str, Any]:
        sizes = cls.sized(config, usual_fwhm_ticks)
        places = scouting.places_in_segment(config.ticks, sizes["scouts"], sizes["reach_ticks"])
        return sizes | {
            "score_bits": config.score_bits or scouting.default_score_bits(places, most_detections)
        }

    def places(self, cell_ticks: int = 1) -> float:
        """How many times as long a scout's segment is as what it reaches."""
        design = self.design
        return scouting.places_in_segment(design.ticks, design.scouts, design.reach_ticks, cell_ticks)

    def run_settings(self, config: SensorConfig) -> dict[str, int]:
        reward = config.reward or scouting.default_reward(self.places())
        return {"reward": whole_number("the reward", reward, 2, self.design.top_score // 2)}

    def for_coarse_timer(self, config: SensorConfig, cell_ticks: int) -> SensorConfig:
        """Stamps then fall on few ticks, so scouts meet more of them by chance, and need a smaller reward."""
        if self.ticks < _LEAST_WINDOW_CELLS * cell_ticks or self.places(cell_ticks) < _LEAST_PLACES:
            window = named("window", format_time(_LEAST_WINDOW_CELLS * cell_ticks * config.tick_s))
            scouts = named("scouts", max(config.ticks // (_LEAST_PLACES * cell_ticks), 1))
            raise ConfigError(
                f"the pins resolve only {cell_ticks} ticks, which is too coarse for these scouts: build with "
                f"{named('tdc')}, or with {window} and at most {scouts}"
            )
        return replace(config, reward=config.reward or scouting.default_reward(self.places(cell_ticks)))

    def placed(self, registers: Any) -> Any:
        return True

    def settled(self, registers: Any) -> Any:
        return registers.score == self.design.top_score

    def story(self, registers: Any) -> str:
        return f", window from cycle {registers.window_cycle.item():,}"

    def label(self, config: SensorConfig) -> str:
        return f"{self.design.scouts} {'gated ' * (config.mode == 'gated')}scouts"

    def facts(self, config: SensorConfig, settled_share: float) -> list[tuple[str, str, dict[str, Any]]]:
        text = f"{config.scouts}; reach {config.reach_ticks} ticks, reward {config.reward}"
        figures = {"scout_count": config.scouts, "reach_ticks": config.reach_ticks, "reward": config.reward}
        return [*super().facts(config, settled_share), ("scouts", text, figures)]


def _check_room(config: SensorConfig, placer: str, least_ticks: int) -> None:
    if config.rule not in ("gap", "paced") or config.mode == "synchronous":
        raise ConfigError(f"{placer} needs the rule paced, and the mode free-running or gated")
    whole_number(f"ticks, for {placer},", config.ticks, least_ticks, MAX_TICKS)


def window_with(registers: Collection[str]) -> type[Window]:
    """The kind of window that a file with these registers has."""
    return next(kind for kind in (Scouts, Focus, Window) if set(kind.register_names) <= set(registers))
