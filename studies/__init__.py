"""The papers' experiments, sweeps and the controller scorecard."""
