"""Magnasco 2022: systems that poise themselves at many bifurcations. The settings are ours, unless stated."""

from optoloop.studies.claims import Paper
from optoloop.studies.papers.magnasco import _anti_hebbian, _hopf, _integrators, _modes, _ring, _torus

PAPER = Paper(
    "Robustness and flexibility of neural function through dynamical criticality",
    "Magnasco 2022 (doi 10.3390/e24050591)",
    [_hopf.STUDY, _integrators.STUDY, _anti_hebbian.STUDY, _modes.STUDY, _ring.STUDY, _torus.STUDY],
)
