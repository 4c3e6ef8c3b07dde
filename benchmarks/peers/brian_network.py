"""1,000 neurons in Brian2's C++ standalone mode, on one core. It reports the run alone, without compiling."""

import json
import sys
import tempfile

import brian2 as b2
import numpy as np

CELLS = 1000

FHN = """
du/dt = (u*(u + 0.01)*(1 - u) - v + 1e-4*(mean_u - u))/ms : 1
dv/dt = 0.002*u/ms : 1
mean_u : 1 (linked)
"""
HH = """
dV/dt = (120*m**3*h*(115 - V) + 36*n**4*(-12 - V) + 0.3*(10.6 - V) + 20)/ms : 1
dm/dt = ((1 - m)/exprel((25 - V)/10) - m*4*exp(-V/18))/ms : 1
dh/dt = ((1 - h)*0.07*exp(-V/20) - h/(1 + exp((30 - V)/10)))/ms : 1
dn/dt = ((1 - n)*0.1/exprel((10 - V)/10) - n*0.125*exp(-V/80))/ms : 1
"""


def build(model: str, steps: int, folder: str) -> tuple[b2.NeuronGroup, b2.Network]:
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.defaultclock.dt = (0.5 if model == "fhn" else 0.01) * b2.ms
    cells = b2.NeuronGroup(CELLS, FHN if model == "fhn" else HH, method="rk4")
    network = b2.Network(cells)
    if model == "fhn":
        # The mean goes through one extra cell: N synapses, where all to all would take N squared.
        field = b2.NeuronGroup(1, "mean : 1", order=-1)
        gather = b2.Synapses(cells, field, f"mean_post = u_pre/{CELLS} : 1 (summed)")
        gather.connect()
        cells.mean_u = b2.linked_var(field, "mean")
        cells.u, cells.v = np.linspace(0.05, 0.15, CELLS), 0.1
        network.add(field, gather)
    network.run(steps * b2.defaultclock.dt)
    b2.device.build(directory=folder, run=False)
    return cells, network


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        group, network = build(sys.argv[1], int(sys.argv[2]), scratch)
        for _ in sys.stdin:
            b2.device.run(with_output=False)
            final = group.u[:] if sys.argv[1] == "fhn" else group.V[:]
            print(json.dumps({"seconds": b2.device._last_run_time, "mean": float(final.mean())}), flush=True)
