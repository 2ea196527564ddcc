"""The commands that solve a case."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from crom_cli.cli.options import PATH, command, jobs_option, json_option, model_argument, open_project, workdir_option
from crom_cli.cli.summary import process_usage, summary
from crom_cli.errors import ComputationError, InputError
from crom_cli.solvers.launch import launched_ranks

if TYPE_CHECKING:
    from crom_cli.config.load import Override
    from crom_cli.stages.opening import OpenModel
    from crom_cli.stages.predict import Checks
    from crom_cli.stages.result import Result

log = logging.getLogger(__name__)

case_argument = click.argument("case", type=PATH, required=False)
output_option = click.option("-o", "--output", type=PATH, help="The result file.  [default: in the work folder]")
picture_option = click.option(
    "--picture/--no-picture", default=True, help="Write a PNG beside the result.  [default: yes]"
)


def prediction_options(function: Any) -> Any:
    for option in (
        click.option(
            "--table", type=PATH, help="Write a CSV row for each case.  [default, for many cases: predictions.csv]"
        ),
        click.option(
            "--tolerance",
            type=click.FloatRange(1e-6, 1),
            help="Enlarge the basis until the estimated errors are under this.",
        ),
        click.option("--estimate", is_flag=True, help="Estimate the error with a richer basis."),
        click.option("--compare", is_flag=True, help="Measure the error against the full-order model."),
        click.option("--advection", type=click.Choice(["tensor", "eqp"]), help="[default: the model's]"),
        click.option("--coupling", type=click.Choice(["penalty", "condensed"]), help="[default: the model's]"),
        *(picture_option, json_option, output_option, workdir_option),
        click.argument("cases", type=PATH, nargs=-1),
        model_argument,
    ):
        function = option(function)
    return function


@command(
    "crom predict configs/standard.yaml plant.yaml --estimate\ncrom predict rom.h5 designs/*.yaml --table designs.csv"
)
@prediction_options
def predict(**arguments: Any) -> None:
    """Solve arrays with the reduced model.

    MODEL is a model file or a rom.h5. Without CASES, the model's own case is used. Many cases give one table.
    """
    _predict(**arguments)


@command("crom run configs/demo.yaml")
@prediction_options
@jobs_option
def run(jobs: int, **arguments: Any) -> None:
    """Run every stage that is missing or stale, then predict."""
    project = open_project(arguments["model"], arguments["overrides"], arguments["workdir"])
    from crom_cli.stages.opening import open_case
    from crom_cli.stages.run import update

    paths = arguments["cases"] or (
        [None]
        if project.settings.case or any(item.for_case and not item.for_model for item in arguments["overrides"])
        else []
    )
    update(project, jobs, [open_case(project.model, path, arguments["overrides"]) for path in paths])
    if paths:
        _predict(**arguments)
    else:
        log.info("the model has no 'case:' section, so there is nothing to predict")


@command("crom solve configs/dfg.yaml --json")
@model_argument
@case_argument
@workdir_option
@output_option
@json_option
@picture_option
def solve(
    model: Path,
    case: Path | None,
    workdir: Path | None,
    output: Path | None,
    as_json: bool,
    picture: bool,
    overrides: "list[Override]",
) -> None:
    """Solve a case with the full-order model. Needs no training."""
    project = open_project(model, overrides, workdir)
    from crom_cli.stages.opening import open_case
    from crom_cli.stages.result import check_destination
    from crom_cli.stages.solve import solve

    source, output = open_case(project.model, case, overrides), output or project.path("solution")
    check_destination(output)
    _deliver(_reporting_failure(lambda: solve(project, source), as_json), output, as_json, picture)


def _predict(
    model: Path,
    cases: tuple[Path, ...],
    workdir: Path | None,
    output: Path | None,
    as_json: bool,
    picture: bool,
    coupling: str | None,
    advection: str | None,
    table: Path | None,
    overrides: "list[Override]",
    **checks: Any,
) -> None:
    from crom_cli.config.load import Override
    from crom_cli.stages.opening import open_built, open_case
    from crom_cli.stages.predict import Checks, pose_on_rom, predict
    from crom_cli.stages.result import check_destination

    if checks["tolerance"] != checks["tolerance"]:
        raise InputError("--tolerance must be a number, such as 0.005")
    flags = [
        Override.parse(f"solver.{key}={value}")
        for key, value in (("coupling", coupling), ("advection", advection))
        if value
    ]
    built = open_built(model, [*overrides, *flags], workdir)
    if table or len(cases) > 1:
        if output and (table or output.suffix.lower() != ".csv"):
            raise InputError(
                "many cases give one table and no result files; name it with --table FILE.csv, and leave out -o"
            )
        _tabulate(
            built,
            cases or (None,),
            overrides,
            Checks(**checks),
            table or output or built.workdir / "predictions.csv",
            as_json,
        )
        return
    posed = pose_on_rom(built.rom, open_case(built.model, cases[0] if cases else None, overrides), Checks(**checks))
    output = output or built.workdir / "prediction.h5"
    check_destination(output)
    _deliver(_reporting_failure(lambda: predict(built.rom, posed, Checks(**checks)), as_json), output, as_json, picture)


def _reporting_failure(compute: Any, as_json: bool) -> "Result":
    try:
        return compute()
    except ComputationError as error:
        if as_json and launched_ranks()[0] == 0:
            click.echo(json.dumps({"converged": False, "message": str(error)}))
        raise


def _deliver(result: "Result", output: Path, as_json: bool, picture: bool) -> None:
    from crom_cli.solvers.ranks import Ranks
    from crom_cli.stages.result import save_result

    ranks = Ranks()
    per_rank = ranks.gather({"seconds": result.report["seconds"]["solve"], "peak_gigabytes": process_usage()[1]})
    if ranks.rank:
        return
    for warning in result.report["warnings"]:
        log.warning("%s", warning)
    files = save_result(result, output, picture)
    result.report["seconds"]["total"], per_rank[0]["peak_gigabytes"] = process_usage()
    report = result.report | {"ranks": per_rank, "files": list(map(str, files))}
    click.echo(json.dumps(report) if as_json else summary(report))


def _tabulate(
    built: "OpenModel",
    paths: tuple[Path | None, ...],
    overrides: "list[Override]",
    checks: "Checks",
    table: Path,
    as_json: bool,
) -> None:
    from crom_cli.stages.opening import open_case
    from crom_cli.stages.sweep import sweep

    cases = [(str(path or "case"), open_case(built.model, path, overrides)) for path in paths]
    reports = sweep(built.rom, cases, checks, table)
    failed = [report["case"] for report in reports if not report["converged"]]
    if launched_ranks()[0] == 0:
        whole = {
            "converged": not failed,
            "cases": reports,
            "seconds": {"total": process_usage()[0]},
            "files": [str(table)],
        }
        click.echo(
            json.dumps(whole)
            if as_json
            else f"{len(reports) - len(failed)} of {len(reports)} cases converged; wrote {table}"
        )
    if failed:
        raise ComputationError(
            f"no result for {', '.join(failed[:5])}{' and others' * (len(failed) > 5)}; {table} says why"
        )
