from optoloop.studies.claims import Paper
from optoloop.studies.papers.moraes import adaptive, bifurcations, curves, recovery, tuner

PAPER = Paper(
    "Self-tuned criticality",
    "Moraes, Aguilar Trejo, Camargo, Ferreira and Chialvo 2023, Phys. Rev. E 107, 034204 "
    "(doi 10.1103/PhysRevE.107.034204)",
    [bifurcations.STUDY, curves.STUDY, adaptive.STUDY, recovery.STUDY, tuner.STUDY],
)
