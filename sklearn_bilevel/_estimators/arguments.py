"""One record carries the arguments of ``fit`` through its checks."""

from typing import Any, NamedTuple

from .._columns.spills import Spills


class Data(NamedTuple):
    """These are the arguments of ``fit``."""

    X: Any
    y: Any
    sample_weight: Any = None
    X_val: Any = None
    y_val: Any = None
    sample_weight_val: Any = None
    groups: Any = None
    offset: Any = None
    offset_val: Any = None
    # Whether the tables are read as the fitted estimator reads them, with nothing learned anew.
    keeps_reader: bool = False
    # Where a Dask frame's partitions wait, if their files must be gone at a certain time.
    spills: Spills | None = None

    def has_validation_set(self) -> bool:
        if self.X_val is None and self.y_val is None:
            for name in ("sample_weight_val", "offset_val"):
                if getattr(self, name) is not None:
                    raise ValueError(f"{name} was given without X_val and y_val.")
            return False
        for pair in (("X_val", "y_val"), ("offset", "offset_val")):
            given = [name for name in pair if getattr(self, name) is not None]
            if len(given) == 1:
                (missing,) = set(pair) - set(given)
                raise ValueError(f"{given[0]} was given without {missing}; pass both or neither.")
        return True
