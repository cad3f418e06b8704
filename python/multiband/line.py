"""Following a quantity that drifts at a steady rate."""


class Line:
    """A least-squares line through the values so far, with a memory of `memory` of them."""

    def __init__(self, memory: int, steepest: float) -> None:
        self._memory, self._steepest = memory, steepest
        self.at = 0.0
        self.count = 0
        self.value = self.slope = 0.0

    def predict(self, at: float) -> float:
        return self.value + self.slope * (at - self.at)

    def update(self, at: float, value: float) -> float:
        """Take in a value. Returns how far it lay from the prediction."""
        predicted, elapsed = self.predict(at), max(at - self.at, 1)
        self.count = count = min(self.count + 1, self._memory)
        surprise = value - predicted
        self.value = predicted + surprise * 2 * (2 * count - 1) / (count * (count + 1))
        if count > 1:
            slope = self.slope + surprise * 6 / (count * (count + 1) * elapsed)
            self.slope = min(max(slope, -self._steepest), self._steepest)
        self.at = at
        return surprise
