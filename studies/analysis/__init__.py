"""The spikes, bursts, intervals, autocorrelation and critical modes of a recording."""

from optoloop.studies.analysis.measuring import analyze
from optoloop.studies.analysis.results import Analysis
from optoloop.studies.analysis.settings import AnalysisOptions

__all__ = ["Analysis", "AnalysisOptions", "analyze"]
