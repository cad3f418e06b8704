"""Priors by name, and in files."""

import os
from dataclasses import asdict

from ..core.errors import MultibandError, within
from ..core.tap_tables import TAP_TABLES
from ..kriging.priors import DelayProfile, Prior, SampleCovariance
from ..stitching.settings import FITTED_PRIORS
from .files import PathLike
from .npz import read_npz, write_npz
from .responses import open_response
from .text import parse_number

FORMAT_VERSION = 1
PRIOR_FORMS = (
    "learned, squared-exponential, tdl-c:100ns (tdl-a to tdl-e), pedestrian-b, "
    "exponential:45ns, monte-carlo:FILE, or a saved prior's file"
)


def load_prior(prior: Prior | PathLike) -> Prior | str:
    """The prior that one of the `PRIOR_FORMS` names. Fitted priors stay names."""
    if isinstance(prior, DelayProfile | SampleCovariance):
        return prior
    name, _, argument = str(prior).partition(":")
    name = name.lower()
    with within(f"the prior {prior}"):
        if name in FITTED_PRIORS and not argument:
            return name
        if name == "pedestrian-b" and not argument:
            return DelayProfile.tdl(name)
        if name in (*TAP_TABLES, "exponential"):
            if not argument:
                raise MultibandError(f"it needs a delay spread, as in {name}:100ns")
            spread_s = parse_number(argument, "s")
            return (
                DelayProfile.tdl(name, spread_s)
                if name in TAP_TABLES
                else DelayProfile.exponential(spread_s)
            )
        if name == "monte-carlo":
            return SampleCovariance.of(open_response(argument).thinned().read())
        if not os.path.exists(prior):
            raise MultibandError(f"there is no such file; give {PRIOR_FORMS}")
    arrays = read_npz(prior, ("delay_s", "power", "errors"), FORMAT_VERSION)
    with within(prior):
        if not arrays.keys() >= {"delay_s", "power"}:
            raise MultibandError("a saved prior holds delay_s and power")
        return DelayProfile(**arrays)


def save_prior(path: PathLike, profile: DelayProfile) -> None:
    write_npz(path, asdict(profile), FORMAT_VERSION)
