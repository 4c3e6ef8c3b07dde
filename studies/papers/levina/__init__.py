"""Levina et al. 2009: avalanches in a network whose synapses depress and facilitate."""

from optoloop.studies.claims import Paper
from optoloop.studies.papers.levina import _bifurcations, _deviation, _hysteresis, _sizes, _tuner

PAPER = Paper(
    "Phase transitions towards criticality in a neural system with adaptive interactions",
    "Levina, Herrmann and Geisel 2009 (doi 10.1103/PhysRevLett.102.118110)",
    [_sizes.STUDY, _deviation.STUDY, _bifurcations.STUDY, _hysteresis.STUDY, _tuner.STUDY],
)
