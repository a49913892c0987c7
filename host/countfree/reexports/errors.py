"""The errors, which load without NumPy."""

from countfree_emulator.common.errors import ConfigError as ConfigError
from countfree_emulator.common.errors import CountfreeError as CountfreeError
from countfree_emulator.common.errors import DeviceError as DeviceError
from countfree_emulator.common.errors import FileError as FileError
from countfree_emulator.common.errors import ToolError as ToolError
