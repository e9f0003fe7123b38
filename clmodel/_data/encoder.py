"""What formula and array models share: designs for some rows, and the recipe that makes them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from clmodel._core.curve.distinct import few_distinct
from clmodel._data.columns.values import Values, show

#: An object as builtins and NumPy arrays. Each key has its own type.
State: TypeAlias = dict[str, Any]


def intercept(n: int) -> np.ndarray:
    """Return a column of ones that takes no memory."""
    return np.broadcast_to(1.0, (n, 1))


@dataclass(frozen=True, eq=False)
class Covariates:
    """The right-hand sides for some rows.

    Attributes
    ----------
    designs : dict of str to ndarray
        Each predictor's (n, q) design for the complete rows, in parameter order.
    biomarker : ndarray or None
        Its value in the complete rows. It may be -inf, but not +inf or NaN.
    index : Index
        Labels of all the rows, complete or not.
    complete : ndarray or None
        Mask over `index` of the rows without missing values; None if that is all of them.
    offset : ndarray or None
        What is added to the first component's predictor in the complete rows.
    """

    designs: dict[str, np.ndarray]
    biomarker: np.ndarray | None
    index: pd.Index
    complete: np.ndarray | None
    offset: np.ndarray | None = None

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Each complete row's rank among the distinct ones, and a row of each; None if many."""
        return few_distinct(list(self.designs.values()), self.biomarker, self.offset)


def describe_absent_offset(name: str) -> str:
    """Word the error for new rows that lack an offset which was given as an array."""
    return (
        f"The model's offset was given as an array, so new rows need their own, as a column or "
        f"key named {name!r}. Use 0 for no offset."
    )


class Encoder(ABC):
    """How rows of data become `Covariates`. It holds none of the rows that it was made from.

    Attributes
    ----------
    columns : dict of str to list of str
        Each predictor's column names, in parameter order.
    fixed : dict of str to float
        The probability of each fixed component.
    biomarker : str or None
        The name of the biomarker term.
    offset : str or None
        The offset's expression, or the name of its variable.
    terms : dict of str to dict of str to slice
        For each predictor, the columns of each of its terms.
    variables : dict of str to list of str
        The raw variables that each predictor uses, and under "biomarker" those of the biomarker.
        If there is an offset, its variables are under "offset".
    levels : dict of str to list
        The levels of each raw variable that is categorical.
    """

    columns: dict[str, list[str]]
    fixed: dict[str, float]
    biomarker: str | None
    offset: str | None
    terms: dict[str, dict[str, slice]]
    variables: dict[str, list[str]]
    levels: dict[str, list[object]]

    #: Stands for the subclass in saved states, which must not depend on module paths.
    kind: ClassVar[str]

    @abstractmethod
    def encode(self, new: object) -> Covariates:
        """Build the designs for new rows, marking those with missing values as incomplete."""

    def encode_without(self, new: pd.DataFrame, absent: Collection[str]) -> Covariates:
        """Do as `encode` does, but with 0 for every term that uses an `absent` variable."""
        return self.encode(new.assign(**dict.fromkeys(absent, 0.0)) if absent else new)

    def decode(self, covariates: Covariates) -> dict[str, Values]:
        """Read each variable back from the designs, which formulas cannot do."""
        raise NotImplementedError(f"An encoder of {self.kind} cannot recover its variables.")

    def biomarker_of(self, values: np.ndarray) -> np.ndarray:
        """Evaluate the biomarker term at values of its one raw variable.

        Values outside the term's domain give NaN or an infinity, without a warning.
        """
        names = self.variables["biomarker"]
        if self.biomarker is None:
            raise ValueError("The model has no biomarker.")
        if len(names) != 1:
            raise ValueError(
                f"The biomarker {self.biomarker!r} is a function of {show(names)}, not of "
                "exactly one variable."
            )
        values = np.asarray(values, dtype=np.float64)
        return self._biomarker_of(values.ravel()).reshape(values.shape)

    @abstractmethod
    def term_levels(self, predictor: str, term: str) -> tuple[list[str], np.ndarray]:
        """Return a categorical main effect's labels, and their (levels, q) rows of the design."""

    def variables_in(self, predictors: Iterable[str]) -> list[str]:
        """Return the raw variables that any of `predictors` uses, each once."""
        return list(dict.fromkeys(v for name in predictors for v in self.variables.get(name, [])))

    def to_state(self) -> State:
        """Return everything needed to rebuild this encoder, as builtins and NumPy arrays."""
        return {"kind": self.kind, **self._to_state()}

    @classmethod
    def from_state(cls, state: State) -> Encoder:
        """Rebuild an encoder from `to_state`. This can run code, so the state must be trusted."""
        kinds = {subclass.kind: subclass for subclass in Encoder.__subclasses__()}
        return kinds[state["kind"]]._from_state(state)

    def __reduce__(self) -> tuple[object, ...]:
        return Encoder.from_state, (self.to_state(),)

    @abstractmethod
    def _biomarker_of(self, values: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _to_state(self) -> State: ...

    @classmethod
    @abstractmethod
    def _from_state(cls, state: State) -> Encoder: ...
