"""The part of a model's state that is not numbers: its version, its settings and its names."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofmf_core.engine import State
from ofmf_core.grid import MILLISECOND

VERSION = 2

Header = dict[str, Any]


def pack(header: Header) -> State:
    return {
        "version": np.array([VERSION], np.int64),
        "header": np.frombuffer(bytearray(json.dumps(header).encode()), np.uint8),
    }


def unpack(state: Mapping[str, NDArray[Any]]) -> Header:
    """Raises ValueError for a version that this release cannot read."""
    if (version := state["version"].tolist()) not in ([1], [VERSION]):
        raise ValueError(f"its version is {version}, and this release reads up to {VERSION}")
    header: Header = json.loads(state["header"].tobytes())
    return header


def settings_of(header: Header) -> dict[str, Any]:
    """The arguments that give such a model. Version 1 lacks some, which take their defaults."""
    settings: dict[str, Any] = header["shape"] | {
        "horizon": header["horizon"],
        "level": header["level"],
        "quantiles": header.get("quantiles"),
        "retire_after": header["retire_after"] * MILLISECOND,
        "alarm_sensitivity": header.get("alarm_sensitivity", 1.0),
    }
    months = settings.pop("months", 0)
    settings["step"] = f"{months}mo" if months else settings["step"] * MILLISECOND
    settings["seasons"] = [period * MILLISECOND for period in settings["seasons"]]
    return settings
