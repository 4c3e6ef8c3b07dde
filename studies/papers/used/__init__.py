from optoloop.studies.claims import Paper
from optoloop.studies.papers.used import burst_maps, bursts, one_dimension

PAPER = Paper(
    "Regularising map-based neurons by phase control",
    "Used, Wagemakers and Sanjuán 2012, Regularization of Map-based Neuron Models Using Phase Control",
    [bursts.STUDY, burst_maps.STUDY, one_dimension.STUDY],
)
