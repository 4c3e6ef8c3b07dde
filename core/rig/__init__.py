"""The loop: stimuli, optics, plant, sensor, limits and the update queue. No I/O and no clock."""

from optoloop.rig.loop import Rig, Step

__all__ = ["Rig", "Step"]
