"""A controller in a file of its own: `optoloop control URL examples/my_controller.py -p target=0.2`."""

from optoloop import Block, Controller, Decision, Status, Steering, param


class HoldTheMean(Controller):
    """Integral control of a channel's mean, once a window."""

    class Params(Steering):
        target: float = param(0.2, "The mean to hold")
        gain: float = param(0.05, "The step for each unit of error")
        window: int = param(5000, "Samples to average", ge=1)

    def start(self, plant: Status) -> None:
        self.channel = plant.channel(self.params.channel)
        self.parameter = plant.parameter(self.params.parameter)
        self.writes = [self.parameter]
        self.range, self.value = plant.tunable[self.parameter], plant.params[self.parameter]
        self.held: list[float] = []
        self.readings = {"mean": None, "mean_target": self.params.target}

    def step(self, block: Block) -> Decision:
        self.held += block[self.channel].tolist()
        updates, size = [], self.params.window
        while len(self.held) >= size:
            mean, self.held = sum(self.held[:size]) / size, self.held[size:]
            self.value = self.range.clip(self.value + self.params.gain * (self.params.target - mean))
            self.readings["mean"] = mean
            updates.append({self.parameter: self.value})
        return updates
