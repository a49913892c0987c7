"""The errors that the project raises on purpose. Each message names a cause and a remedy."""


class CountfreeError(Exception):
    """Something that the user can mend. The command line prints it and exits with status 2."""


class ConfigError(CountfreeError, ValueError):
    """A setting or an argument is impossible, or past a limit."""


class FileError(CountfreeError):
    """A file is missing, damaged, of the wrong kind, or cannot be written."""


class ToolError(CountfreeError):
    """A simulator, compiler or optional package is missing, or failed."""


class DeviceError(CountfreeError):
    """A board is silent, is not a countfree sensor, or reports a fault."""
