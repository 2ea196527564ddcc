"""The baseline for one species: Galerkin's method in the space of the plain flow's velocity, by full Newton with MUMPS.

It has no stabilising term, which would widen its stencil and slow it.
"""

import operator
from collections.abc import Mapping
from typing import Any

from crom_cli.arrays import Array
from crom_cli.config.case import Inflow
from crom_cli.config.formula import Formula
from crom_cli.config.model import ModelSettings


def _in_ufl(law: Formula, values: Mapping[str, Any]) -> Any:
    """Evaluate a rate law's postfix steps on UFL expressions."""
    import ufl

    signs = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "pow": operator.pow}
    functions = {"-": operator.neg, "log": ufl.ln, "abs": abs}
    stack: list[Any] = []
    for what, count in law.steps:
        if not isinstance(what, str) or not count:
            stack.append(values[what] if isinstance(what, str) else what)
        elif count == 2:
            stack[-2:] = [(signs.get(what) or getattr(ufl, f"{what}_value"))(*stack[-2:])]
        else:
            stack[-1] = (functions.get(what) or getattr(ufl, what))(stack[-1])
    return stack[0]


def species_problem(model: ModelSettings, inflow: Inflow, velocity: Any, inlet_nodes: Array) -> tuple[Any, Any]:
    """Return the problem and its unknown, for a model of unit cells with one species that reacts in the fluid."""
    import firedrake as fd
    from firedrake import dot, grad

    ((name, species),) = model.species.items()
    space = fd.FunctionSpace(velocity.function_space().mesh(), "CG", 2)
    c = fd.Function(space)
    v = fd.TestFunction(space)
    values = {name: c, **model.parameters}
    source = sum(item.change[name] * _in_ufl(Formula.parse(item.rate, values), values) for item in model.reactions)
    form = (dot(velocity, grad(c)) * v + species.diffusivity * dot(grad(c), grad(v)) - source * v) * fd.dx(degree=5)
    inlet = fd.DirichletBC(space, (inflow.species or {}).get(name, 0.0), "on_boundary")
    inlet.nodes = inlet_nodes
    return fd.NonlinearVariationalProblem(form, c, inlet), c
