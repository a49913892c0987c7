"""The emulator's descriptions of a sensor and its light."""

from countfree_emulator.config import Calibration as Calibration
from countfree_emulator.config import SensorConfig as SensorConfig
from countfree_emulator.design import PixelDesign as PixelDesign
from countfree_emulator.light.faults import Faults as Faults
from countfree_emulator.light.optics import Optics as Optics
from countfree_emulator.light.pulse import Pulse as Pulse
from countfree_emulator.light.scene import Scene as Scene
from countfree_emulator.schedule import Schedule as Schedule
