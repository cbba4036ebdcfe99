"""What every batch result can do."""

from typing import Any


class Result:
    """A method's answer, together with the data that its picture needs."""

    def to_frame(self) -> Any:
        """The answer as a pandas data frame."""
        raise NotImplementedError

    def plot(self) -> Any:
        """Draw the answer and return the matplotlib figure. Needs the `plot` extra."""
        from shiftwatch.report.figures import draw

        return draw(self)
