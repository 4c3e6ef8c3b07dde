"""Sakaguchi and Yamasaki 2023: suppressing spikes, scattering a network, and steering a period."""

from optoloop.studies.claims import Paper
from optoloop.studies.papers.sakaguchi import (
    bursting,
    chaos,
    edges,
    feedback,
    networks,
    period_curve,
    seeking,
    slow_neuron,
    squid_axon,
    suppression,
)

_STUDIES = (
    suppression,
    edges,
    slow_neuron,
    squid_axon,
    chaos,
    networks,
    period_curve,
    feedback,
    bursting,
    seeking,
)

PAPER = Paper(
    "Suppression and frequency control of repetitive spiking in the FitzHugh-Nagumo model",
    "Sakaguchi and Yamasaki 2023, Physical Review E 108, 014207 (doi 10.1103/PhysRevE.108.014207)",
    [module.STUDY for module in _STUDIES],
)
