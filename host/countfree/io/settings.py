"""Settings as people give them, in flags and in configuration files.

The command line builds its flags from this, so it imports nothing heavy until it is asked to.
"""

from __future__ import annotations

import copy
from dataclasses import asdict, fields, replace
from typing import TYPE_CHECKING, Any, TypeVar

from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.kinds.pacing import window_holding
from countfree_emulator.schedule import Schedule

from ..notices import notice
from .setting_keys import CALIBRATION, OPTICS, PIXEL, SCHEDULE, SENSOR, SETTINGS, STEPPING, Keys
from .setting_types import Group, keywords_of

if TYPE_CHECKING:
    from countfree_emulator.config import Calibration, SensorConfig

_Filled = TypeVar("_Filled", "Calibration", "SensorConfig")
# Each of these says the same thing in another way.
_RIVALS = {
    "the pulse's shape": ("fwhm", "pulse"),
    "the laser's strength": ("signal", "pulse_energy", "power"),
    "the ambient light": ("background", "ambient_lux"),
}
_USUAL_APERTURE_M = 0.02
_SMALL_BINS, _SMALL_SCOUTED_BINS, _SMALL_FEWER_FRACTION_BITS = 8, 4, 3


class Settings(Keys):
    """Some of the keys of a configuration file, as in `Settings(dead_time="50ns", bins=16)`.

    Times are texts with a unit. A value of None is left out.
    """

    def __init__(self, **given: Any) -> None:
        for name in given.keys() - SETTINGS.keys():
            raise ConfigError(f"{name!r} is no setting; the settings are {', '.join(SETTINGS)}")
        super().__init__(**given)
        for what, names in _RIVALS.items():
            if len(both := [name for name in names if name in self._values]) > 1:
                raise ConfigError(f"{named(both[0])} and {named(both[1])} both give {what}: keep one")

    @property
    def _values(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def __repr__(self) -> str:
        return f"Settings({', '.join(f'{name}={value!r}' for name, value in self.as_written().items())})"

    def get(self, name: str, default: Any = None) -> Any:
        """One setting, with a time in seconds."""
        return self._values.get(name, default)

    def __or__(self, later: Settings) -> Settings:
        """These settings, overridden by `later` ones."""
        rivals = {name for names in _RIVALS.values() if later._values.keys() & names for name in names}
        rivals |= (
            {"focus"}
            if later.scouts
            else {"scouts", "reach", "reward", "score_bits"}
            if later.focus
            else set()
        )
        merged = copy.copy(self)
        vars(merged).update(dict.fromkeys(rivals) | later._values)
        return merged

    def without(self, key: str) -> Settings:
        rest = copy.copy(self)
        vars(rest)[key] = None
        return rest

    def as_written(self) -> dict[str, Any]:
        """The settings as the constructor takes them."""
        return {name: SETTINGS[name].kind.write(value) for name, value in self._values.items()}

    @property
    def rule_name(self) -> str:
        """The rule that they name or imply."""
        return self.rule or ("paced" if self.focus or self.scouts or self.mode == "gated" else "gap")

    def config(self, defaults: SensorConfig | None = None) -> SensorConfig:
        """The sensor that these settings make of `defaults`."""
        from countfree_emulator.config import SensorConfig

        config, schedule = defaults or SensorConfig(), keywords_of(self, SCHEDULE)
        if schedule and config.rule == "paced" and not config.windowed:
            # Whoever sets a schedule means a rule that has one, unless they say otherwise.
            config = replace(config, rule="gap")
        if self.small:
            return self._small(config)
        config, photons = self._applied(config, SENSOR, PIXEL, STEPPING), schedule.pop("photons", None)
        if config.rule == "paced" or self._values.keys() & {"window", "reach"}:
            return self._paced(config, schedule)
        if not schedule and photons is None:
            return config
        usual = Schedule.for_photons(self.get("photons", config.cycles), config.ticks, config.rule)
        base = config.schedule or usual if photons is None else usual
        return replace(config, schedule=Schedule(**asdict(base) | schedule))

    def _applied(self, defaults: _Filled, *groups: Group, **more: Any) -> _Filled:
        """A dataclass, with those of these groups that it has a field for."""
        names, own = {field.name for field in fields(defaults)}, keywords_of(self, *groups)
        return replace(defaults, **{name: value for name, value in own.items() if name in names} | more)

    def _small(self, defaults: SensorConfig) -> SensorConfig:
        from countfree_emulator.config import most_detections, plain_design

        bins = _SMALL_SCOUTED_BINS if self.scouts else _SMALL_BINS
        config = (Settings(bins=bins, focus=True) | self | Settings(small=False)).config(defaults)
        spared = max(plain_design(config).fraction_bits - _SMALL_FEWER_FRACTION_BITS * config.focus, 5)
        counter_bits = config.counter_bits or most_detections(config).bit_length()
        return replace(config, fraction_bits=config.fraction_bits or spared, counter_bits=counter_bits)

    def build_options(self) -> dict[str, Any]:
        """The keywords of `SensorConfig.design` and `write_verilog` that these settings give."""
        sharing = self.get("sharing", self.config().bins if self.small and not self.scouts else 1)
        return {
            "lanes": self.lanes,
            "sharing": sharing,
            "narrow": self.get("narrow", bool(self.small or self.scouts)),
        }

    def light(self, distance_m: float, period_s: float) -> tuple[float, float]:
        """Signal and background in arrivals a cycle: as given, or by `Optics` for a target at this distance.

        Where neither says, the signal is 1, and the background 1, or 0 beside a physical laser.
        """
        from countfree_emulator.light.optics import Optics, implied_aperture_m

        signal, background = self.get("signal", 1.0), self.get("background", 1.0)
        given = keywords_of(self, OPTICS)
        if not given.keys() - {"pixel_pitch_m" if self.array else None}:
            return signal, background
        optics = Optics(**given)
        if "signal" not in self._values:
            signal = optics.signal(distance_m, period_s)
            if (lens_m := implied_aperture_m(optics)) > _USUAL_APERTURE_M:
                notice(
                    f"so narrow a beam fills such a pixel only behind a lens of {lens_m * 1e3:.0f} mm, and "
                    f"the signal supposes one: give your lens's {named('aperture')}"
                )
        return signal, self.get("background") if "background" in self._values else optics.background(period_s)

    def _paced(self, config: SensorConfig, schedule: dict[str, Any]) -> SensorConfig:
        if (window_s := self.window) is not None:
            ticks = window_holding(
                real_number("the window (s)", window_s, 1e-15, config.period_s / 2) / config.tick_s
            )
            config = replace(config, window_ticks=ticks)
        if (reach_s := self.reach) is not None:
            reach_ticks = real_number("the reach (s)", reach_s, 1e-15, config.period_s / 2) / config.tick_s
            config = replace(config, reach_ticks=max(round(reach_ticks), 1))
        for name in schedule:
            raise ConfigError(f"the rule paced has no schedule to set: leave out {named(name)}")
        if self.get("rule", "paced") != "paced" or self.get("focus", config.focus) != config.focus:
            raise ConfigError(
                "gated needs focus or scouts, and a window needs the rule paced: leave out what differs"
            )
        if config.windowed and self._values.keys() & {"fwhm", "pulse"}:
            config = config.for_pulse(self.calibration().pulse)
        if (scouts := config.window.design.scouts) < self.get("scouts", 0):
            notice(
                f"a period of {config.ticks} ticks has room for only {scouts} scout(s) with this pulse, so "
                f"the pixel has those and not {self.get('scouts')}"
            )
        return config

    def calibration(self, defaults: Calibration | None = None) -> Calibration:
        """The calibration that these settings make of `defaults`."""
        from countfree_emulator.config import Calibration
        from countfree_emulator.light.pulse import Pulse

        from .formats.pulse_file import load_pulse

        changes, samples = dict[str, Any](), self.pulse
        if self._values.keys() & {"gate_start", "gate_stop"}:
            changes["gate_s"] = self.get("gate_start", 0.0), self.get("gate_stop", 1.0)
        if self.tick_widths is not None:
            changes["tick_widths"] = self.tick_widths
        if "fwhm" in self._values:
            changes["pulse"] = Pulse.gaussian(self.get("fwhm"))
        elif isinstance(samples, str):
            changes["pulse"] = load_pulse(samples, self.get("pulse_bin"), decimal=self.get("decimal"))
        elif (samples is None) != (self.get("pulse_bin") is None):
            raise ConfigError("pulse and pulse_bin go together, as in a list of samples and 8ps")
        elif samples is not None:
            changes["pulse"] = Pulse.measured(samples, self.get("pulse_bin"))
        return self._applied(defaults or Calibration(), CALIBRATION, **changes)
