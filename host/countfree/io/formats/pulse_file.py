"""A measured pulse."""

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import agreed_bin_s
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.light.pulse import Pulse

from .arrays import read_array
from .curves import curves_in_array, curves_in_table
from .detection import format_of
from .read_errors import reading


def load_pulse(path: StrPath, bin_s: float | None, *, decimal: str | None = None) -> Pulse:
    """A measured pulse: one row or column of samples, perhaps with their times beside them.

    `bin_s` may be None if a table's column of times names its unit.
    """
    with reading(path, "a pulse") as file:
        if format_of(file) == "text":
            samples, found_s, _ = curves_in_table(file, decimal, one_curve=True)
        else:
            samples, found_s, _ = curves_in_array(file, read_array(file, None, ("pulse", "irf")))
        if samples.size not in samples.shape:
            raise ConfigError(
                "it must have one column of samples, beside any of evenly rising times; if its commas are "
                f"decimal marks, give {named('decimal', ',')}"
            )
        bin_s = agreed_bin_s(found_s, bin_s, named("bin_s", key="pulse_bin"))
        if bin_s is None:
            raise ConfigError(
                "it has no times with a unit, so pulse and pulse_bin go together: add "
                f"{named('bin_s', key='pulse_bin')}"
            )
        return Pulse.measured(samples, bin_s)
