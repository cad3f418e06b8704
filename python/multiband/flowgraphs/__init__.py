"""The flowgraphs that the commands run."""

from .. import blocks  # noqa: F401 (explains a missing GNU Radio)
