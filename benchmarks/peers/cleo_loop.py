"""One Hodgkin-Huxley neuron with ChR2 in Cleo, under integral control once a millisecond."""

import json
import sys
import time

import brian2 as b2
import cleo
from brian2 import mm2, ms, mV, mwatt, nmeter

TARGET_MV, GAIN = 2.0, 2e-5

EQUATIONS = """
dV/dt = (120*m**3*h*(115 - V) + 36*n**4*(-12 - V) + 0.3*(10.6 - V) + 10*Iopto/nA)/ms : 1
dm/dt = ((1 - m)/exprel((25 - V)/10) - m*4*exp(-V/18))/ms : 1
dh/dt = ((1 - h)*0.07*exp(-V/20) - h/(1 + exp((30 - V)/10)))/ms : 1
dn/dt = ((1 - n)*0.1/exprel((10 - V)/10) - n*0.125*exp(-V/80))/ms : 1
v = (V - 65)*mV : volt
Iopto : amp
"""


class Clamp(cleo.ioproc.LatencyIOProcessor):
    level = 0.0

    def process(self, state_dict: dict, t_samp: b2.Quantity) -> tuple[dict, b2.Quantity]:
        potential = float(state_dict["probe"][0] / mV) + 65 if t_samp > 0 * ms else TARGET_MV
        moments.append(time.perf_counter())
        trace.append(potential)
        self.level = max(0.0, self.level + GAIN * (TARGET_MV - potential))
        return {"blue": self.level * mwatt / mm2}, t_samp


def run(loops: int) -> dict:
    b2.prefs.codegen.target = "cython"
    b2.defaultclock.dt = 0.05 * ms
    cell = b2.NeuronGroup(1, EQUATIONS, method="rk4", threshold="False", reset="", name="cell")
    cell.m, cell.h, cell.n = 0.0529, 0.5961, 0.3177
    cleo.coords.assign_xyz(cell, 0, 0, 0.1)
    simulator = cleo.CLSimulator(b2.Network(cell))
    beam = cleo.light.KoehlerBeam(radius=1 * b2.mm, wavelength=470 * nmeter)
    simulator.inject(cleo.light.Light(name="blue", light_model=beam), cell)
    simulator.inject(cleo.opto.chr2_4s(), cell)
    simulator.inject(cleo.recorders.VoltageRecorder(name="probe"), cell)
    simulator.set_io_processor(Clamp(sample_period=1 * ms), communication_period=1 * ms)
    simulator.run((loops + 0.5) * ms)
    # From the first loop to the last, which leaves out code generation.
    return {"loops_per_s": (len(moments) - 2) / (moments[-1] - moments[1]), "trace": trace[1:]}


if __name__ == "__main__":
    for _ in sys.stdin:
        moments: list[float] = []
        trace: list[float] = []
        print(json.dumps(run(int(sys.argv[1]))), flush=True)
