"""The Python interface: learn or load a model once, and predict any number of cases. See docs/python.md."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from crom_cli.arrays import Array
from crom_cli.artifacts.result import Result, load_result
from crom_cli.config.document import Document
from crom_cli.config.load import CaseFile
from crom_cli.config.overrides import Override
from crom_cli.delivery import check_destination, save_result
from crom_cli.errors import ComputationError, InputError
from crom_cli.estimation.error_checks import Checks
from crom_cli.inputs import Inputs, resolve_built, resolve_model
from crom_cli.output.tables import cell_rows
from crom_cli.runtime.warning_log import collected_warnings, each_warning_once
from crom_cli.simulation.answers import UnfinishedError
from crom_cli.simulation.built_model import BuiltModel
from crom_cli.simulation.findings import DEFAULT_TOLERANCE
from crom_cli.solvers.ranks import petsc
from crom_cli.stages.predict import pose_on_model, predict

__all__ = ["ComputationError", "InputError", "Model", "Prediction", "SpeciesError", "learn", "load", "load_prediction"]

FilePath = str | PathLike[str]
Case = FilePath | Mapping[str, Any] | None


class Prediction:
    """A solved case, with its report, its cells table and its fields."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @cached_property
    def report(self) -> dict[str, Any]:
        """The answers, with the keys of `crom predict --json`."""
        return self._result.report.plain()

    @property
    def cells(self) -> list[dict[str, Any]]:
        """A row for each fluid cell, with the columns of the cells table."""
        return cell_rows(self._result.flow, self._result.names, self._result.cells)

    def at(self, points: ArrayLike) -> Array:
        """Return a row (u, v, p) for each point (x, y), or (u, v, w, p) for each (x, y, z); NaN outside the fluid."""
        return self._result.flow.at(self._checked(points))

    def species_at(self, points: ArrayLike) -> dict[str, Array]:
        """Return each species' value at each point; NaN outside the fluid."""
        species = self._result.fields.get("species")
        if not species:
            raise InputError("this result has no species")
        return dict(zip(species.names, species.at(self._checked(points)).T, strict=True))

    def _checked(self, points: ArrayLike) -> Array:
        points = np.atleast_2d(np.asarray(points, dtype=float))
        dimension = self._result.flow.grid.box.dimension
        if points.ndim != 2 or points.shape[1] != dimension or not np.isfinite(points).all():
            raise InputError(f"points must be finite {'(x, y) pairs' if dimension == 2 else '(x, y, z) triples'}")
        return points

    def save(self, path: FilePath, picture: bool = True) -> None:
        """Write the files that `crom predict -o path` writes."""
        check_destination(Path(path))
        save_result(self._result, Path(path), picture)


class SpeciesError(ComputationError):
    """The species could not be solved. `prediction` has the flow alone."""

    def __init__(self, message: str, prediction: Prediction) -> None:
        super().__init__(message)
        self.prediction = prediction


class Model:
    """A reduced model in memory, as `load` and `learn` return it."""

    def __init__(self, inputs: Inputs, built: BuiltModel, threads: int) -> None:
        self._inputs = inputs
        self._built = built
        self._threads = threads

    @property
    def components(self) -> list[str]:
        return list(self._built.names)

    @property
    def species(self) -> list[str]:
        return self._built.settings.species_names

    def predict(
        self,
        case: Case = None,
        *,
        compare: bool = False,
        estimate: bool = False,
        tolerance: float | None = None,
        mesh_error: bool = False,
    ) -> Prediction:
        """Solve a case with the reduced model. The options are those of `crom predict`.

        `case` is a case file, a mapping with a case file's keys, or None for the model's own case.
        """
        if tolerance is not None:
            _check_tolerance(tolerance)
        checks = Checks(compare, estimate, tolerance, mesh_error)
        petsc()  # loads its own BLAS, which the limit must reach too
        with threadpool_limits(self._threads):
            with collected_warnings(are_logged=False):  # the report has them
                posed = pose_on_model(self._built, _case_file(self._inputs, case), checks)
            try:
                return Prediction(predict(self._built, posed, checks))
            except UnfinishedError as error:
                raise SpeciesError(str(error), Prediction(error.result)) from None


def _check_tolerance(tolerance: object) -> None:
    if not (isinstance(tolerance, Real) and 0 < float(tolerance) <= 1):
        raise InputError("tolerance is a fraction above 0, such as 0.005")


def _case_file(inputs: Inputs, case: Case) -> CaseFile:
    if isinstance(case, Mapping):
        return inputs.case(Document(_plain(case), "the case", Path()))
    if not isinstance(case, str | PathLike | None):
        raise InputError(f"a case is a file's name or a mapping, and each is an argument of its own; got {case!r:.60}")
    return inputs.case(None if case is None else Path(case))


def _overrides(settings: Mapping[str, Any] | None) -> list[Override]:
    return [
        Override(tuple(key.split(".")), _plain(value), f"settings[{key!r}]") for key, value in (settings or {}).items()
    ]


def _plain(value: Any) -> Any:
    """Convert arrays, tuples and paths to what a YAML file would have given."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, PathLike) else value


def load(
    model: FilePath, *, workdir: FilePath | None = None, settings: Mapping[str, Any] | None = None, threads: int = 1
) -> Model:
    """Open a rom.h5, or the one of a model file whose stages have been run. `settings` act like `--set`."""
    with collected_warnings(are_logged=False):  # each report has them
        inputs, built = resolve_built(Path(model), _overrides(settings), None if workdir is None else Path(workdir))
    return Model(inputs, built, threads)


def learn(
    model: FilePath,
    *cases: Case,
    tolerance: float = DEFAULT_TOLERANCE,
    workdir: FilePath | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int = 1,
    threads: int = 1,
) -> Model:
    """Train as `crom run --learn` does, on these cases or else the model file's own."""
    from crom_cli.stages.learn import learn as learn_cases  # late, as it brings SciPy

    _check_tolerance(tolerance)
    if not (isinstance(jobs, int) and jobs >= 1):
        raise InputError("jobs is a whole number from 1")
    with each_warning_once():
        inputs = resolve_model(Path(model), _overrides(settings), None if workdir is None else Path(workdir))
        named = [(f"case {number}", _case_file(inputs, case)) for number, case in enumerate(cases or (None,), start=1)]
        petsc()
        with threadpool_limits(threads):
            built, _ = learn_cases(inputs.workspace, named, tolerance, jobs, inputs.built)
    return Model(inputs, built, threads)


def load_prediction(path: FilePath) -> Prediction:
    """Read a result of `crom predict` or `crom solve`."""
    return Prediction(load_result(Path(path)))
