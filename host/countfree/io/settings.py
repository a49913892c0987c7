"""Settings as people give them, in flags and in configuration files.

The command line builds its flags from this, so it imports nothing heavy until it is asked to.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import ConfigError

from ..notices import notice
from .setting_keys import SETTINGS, parsed, written

if TYPE_CHECKING:
    from countfree_emulator.config import Calibration, SensorConfig


_CONFIG_FIELDS = {"period": "period_s", "dead_time": "dead_time_s"} | {
    name: name
    for name in (
        "ticks",
        "bins",
        "cycles",
        "laser_off_cycles",
        "mode",
        "rule",
        "dither",
        "fraction_bits",
        "counter_bits",
        "focus",
        "scouts",
        "reward",
        "score_bits",
    )
}
_SCHEDULE_FIELDS = {"first_step": "first_step_ticks"} | {
    n: n for n in ("stages", "doublings", "most_halvings")
}
_CALIBRATION_FIELDS = {
    "time_offset": "time_offset_s",
    "white_signal": "white_signal",
    "range_start": "range_start_m",
}
_OPTICS_FIELDS = {
    "pulse_energy": "pulse_energy_j",
    "power": "power_w",
    "wavelength": "wavelength_m",
    "divergence": "divergence_rad",
    "aperture": "aperture_m",
    "f_number": "f_number",
    "pixel_pitch": "pixel_pitch_m",
    "efficiency": "efficiency",
    "filter_width": "filter_width_m",
    "target_reflectance": "reflectance",
    "ambient_lux": "ambient_lux",
}
# Each of these says the same thing in another way.
_RIVALS = {
    "the pulse's shape": ("fwhm", "pulse"),
    "the laser's strength": ("signal", "pulse_energy", "power"),
    "the ambient light": ("background", "ambient_lux"),
}
_USUAL_APERTURE_M = 0.02
_SCOUT_KEYS = {"scouts", "reach", "reward", "score_bits"}
_SMALL_BINS, _SMALL_SCOUTED_BINS, _SMALL_FEWER_FRACTION_BITS = 8, 4, 3


class Settings:
    """Some of the keys of a configuration file, as in `Settings(dead_time="50ns", bins=16)`.

    Times are texts with a unit. A value of None is left out.
    """

    def __init__(self, **given: Any) -> None:
        for name in given.keys() - SETTINGS.keys():
            raise ConfigError(f"{name!r} is no setting; the settings are {', '.join(SETTINGS)}")
        self._values = {name: parsed(name, value) for name, value in given.items() if value is not None}
        for what, names in _RIVALS.items():
            if len(both := [name for name in names if name in self._values]) > 1:
                raise ConfigError(f"{both[0]} and {both[1]} both give {what}: keep one")

    def get(self, name: str, default: Any = None) -> Any:
        """One setting, with a time in seconds."""
        return self._values.get(name, default)

    def __or__(self, later: Settings) -> Settings:
        """These settings, overridden by `later` ones."""
        rivals = {name for names in _RIVALS.values() if later._values.keys() & names for name in names}
        if later.get("scouts"):
            rivals.add("focus")
        elif later.get("focus"):
            rivals |= _SCOUT_KEYS
        merged = Settings()
        merged._values = {
            name: value for name, value in self._values.items() if name not in rivals
        } | later._values
        return merged

    def as_written(self) -> dict[str, Any]:
        """The settings as the constructor takes them."""
        return {name: written(name, value) for name, value in self._values.items()}

    def config(self, defaults: SensorConfig | None = None) -> SensorConfig:
        """The sensor that these settings make of `defaults`."""
        from countfree_emulator.config import SensorConfig
        from countfree_emulator.schedule import Schedule

        config, changes = defaults or SensorConfig(), self._renamed(_SCHEDULE_FIELDS)
        if (changes or "photons" in self._values) and config.rule == "paced" and not config.windowed:
            # Whoever sets a schedule means a rule that has one, unless they say otherwise.
            config = replace(config, rule="gap")
        if self.get("small"):
            return self._small(config)
        config = replace(config, **self._renamed(_CONFIG_FIELDS))
        if config.rule == "paced" or self._values.keys() & {"window", "reach"}:
            return self._paced(config)
        if not changes and "photons" not in self._values:
            return config
        usual = Schedule.for_photons(self.get("photons", config.cycles), config.ticks, config.rule)
        base = usual if "photons" in self._values else config.schedule or usual
        return replace(config, schedule=Schedule(**asdict(base) | changes))

    def _small(self, defaults: SensorConfig) -> SensorConfig:
        from countfree_emulator.config import most_detections, plain_design

        bins = _SMALL_SCOUTED_BINS if self.get("scouts") else _SMALL_BINS
        config = (Settings(bins=bins, focus=True) | self | Settings(small=False)).config(defaults)
        spared = max(plain_design(config).fraction_bits - _SMALL_FEWER_FRACTION_BITS * config.focus, 5)
        return replace(
            config,
            fraction_bits=config.fraction_bits or spared,
            counter_bits=config.counter_bits or most_detections(config).bit_length(),
        )

    def build_options(self) -> dict[str, Any]:
        """The keywords of `SensorConfig.design` and `write_verilog` that these settings give."""
        small, scouted = self.get("small", False), bool(self.get("scouts"))
        return {
            "lanes": self.get("lanes"),
            "sharing": self.get("sharing", self.config().bins if small and not scouted else 1),
            "narrow": self.get("narrow", small or scouted),
        }

    def light(self, distance_m: float, period_s: float) -> tuple[float, float]:
        """Signal and background in arrivals a cycle: as given, or by `Optics` for a target at this distance.

        Where neither says, the signal is 1, and the background 1, or 0 beside a physical laser.
        """
        from countfree_emulator.light.optics import Optics, implied_aperture_m

        signal, background = self.get("signal", 1.0), self.get("background", 1.0)
        if not (given := self._renamed(_OPTICS_FIELDS)):
            return signal, background
        optics = Optics(**given)
        if "signal" not in self._values:
            signal = optics.signal(distance_m, period_s)
            if (lens_m := implied_aperture_m(optics)) > _USUAL_APERTURE_M:
                notice(
                    f"so narrow a beam fills such a pixel only behind a lens of {lens_m * 1e3:.0f} mm, and "
                    "the signal supposes one: give your lens's --aperture"
                )
        return signal, self.get("background") if "background" in self._values else optics.background(period_s)

    def _paced(self, config: SensorConfig) -> SensorConfig:
        from countfree_emulator.config import plain_design
        from countfree_emulator.kinds.pacing import window_holding

        if (window_s := self.get("window")) is not None:
            ticks = window_holding(
                real_number("the window (s)", window_s, 1e-15, config.period_s / 2) / config.tick_s
            )
            config = replace(config, window_ticks=ticks)
        if (reach_s := self.get("reach")) is not None:
            reach_ticks = real_number("the reach (s)", reach_s, 1e-15, config.period_s / 2) / config.tick_s
            config = replace(config, reach_ticks=max(round(reach_ticks), 1))
        for name in self._values.keys() & _SCHEDULE_FIELDS.keys():
            raise ConfigError(f"the rule paced has no schedule to set: leave out {name}")
        if self.get("rule", "paced") != "paced" or self.get("focus", config.focus) != config.focus:
            raise ConfigError(
                "gated needs focus or scouts, and a window needs the rule paced: leave out what differs"
            )
        if config.windowed and self._values.keys() & {"fwhm", "pulse"}:
            config = config.for_pulse(self.calibration().pulse)
        if (scouts := plain_design(config).scouts) < self.get("scouts", 0):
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

        changes, samples = self._renamed(_CALIBRATION_FIELDS), self.get("pulse")
        if self._values.keys() & {"gate_start", "gate_stop"}:
            changes["gate_s"] = self.get("gate_start", 0.0), self.get("gate_stop", 1.0)
        if "fwhm" in self._values:
            changes["pulse"] = Pulse.gaussian(self.get("fwhm"))
        elif isinstance(samples, str):
            changes["pulse"] = load_pulse(samples, self.get("pulse_bin"), decimal=self.get("decimal"))
        elif (samples is None) != (self.get("pulse_bin") is None):
            raise ConfigError("pulse and pulse_bin go together, as in --pulse irf.npy --pulse-bin 8ps")
        elif samples is not None:
            changes["pulse"] = Pulse.measured(samples, self.get("pulse_bin"))
        return replace(defaults or Calibration(), **changes)

    def _renamed(self, fields: Mapping[str, str]) -> dict[str, Any]:
        return {field: self._values[name] for name, field in fields.items() if name in self._values}
