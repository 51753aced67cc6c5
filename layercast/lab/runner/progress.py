"""How the lab tells what it is doing. The command line has a display that shows it."""

from layercast.lab.runner.plan import Plan
from layercast.lab.runner.record import Observer


class Progress(Observer):
    """This one tells nobody."""

    def begin(self, stage: str, total: int | None = None) -> None:
        pass

    def advance(self, steps: int = 1) -> None:
        pass

    def follow(self, stage: str, plan: Plan) -> Observer:
        """Begin a stage that advances as this run does."""
        return self
