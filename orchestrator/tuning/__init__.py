"""`zoh tune`: a search of a controller's options, whose trials are cases of the sweeps' engine."""

__all__: list[str] = []  # users reach it through `Study`
