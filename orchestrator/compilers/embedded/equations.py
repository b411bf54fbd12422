"""The C file of one Model: its functions, and the tables that describe them to the solvers."""

import re
from collections.abc import Iterable, Sequence

from casadi import Function, Sparsity, depends_on

from orchestrator.compilers.casadi_c import c_source
from orchestrator.compilers.embedded.functions import System, model_functions, system
from orchestrator.compilers.embedded.layout import Layout, column
from orchestrator.compilers.embedded.matrices import Factors, StiffJacobian, scales, stiff_jacobian
from orchestrator.compilers.embedded.slopes import Slopes
from orchestrator.compilers.embedded.variables import nominal
from orchestrator.compilers.fmu.texts import c_array, c_string, c_table
from orchestrator.errors import InputError
from orchestrator.model import Assertion, Variable

MAX_OPERATIONS = 1_000_000  # the C compiler then needs minutes and gigabytes

_HEAD = """\
/* The equations of the model. */
#include "plant_model.h"
#include "plant_roots.h"

#define CASADI_SYMBOL_EXPORT static inline

"""
_ROOT_CALL = re.compile(r"^(  (?:a\d+|w\[\d+\])=)(sqrt|pow)\(", re.MULTILINE)
_RANGES = ("states", "relations", "ticks", "discretes", "previous", "initial")
_COMPUTED_RANGES = ("outputs", "derivatives", "locals")
_NAMES_SHOWN = 5


class _Tables:
    """The constant arrays that the structure `zoh_plant` points to."""

    def __init__(self) -> None:
        self.definitions: list[str] = []

    def numbers(self, kind: str, name: str, numbers: Iterable[float]) -> str:
        self.definitions.append(c_array(kind, name, numbers))
        return name

    def rows(self, kind: str, name: str, rows: Iterable[str]) -> str:
        self.definitions.append(c_table(kind, name, rows))
        return name

    def pattern(self, name: str, pattern: Sparsity) -> str:
        return self.numbers("long long", name, [*pattern.shape, *pattern.colind(), *pattern.row()])

    def matrix(self, name: str, factors: Factors) -> str:
        return _braced(
            self.pattern(f"{name}_pattern", factors.pattern),
            self.pattern(f"{name}_v", factors.v),
            self.pattern(f"{name}_r", factors.r),
            self.numbers("long long", f"{name}_rows", factors.row_order),
            self.numbers("long long", f"{name}_columns", factors.column_order),
        )


def equations_file(layout: Layout) -> str:
    """Return the C file that defines `zoh_plant`."""
    model, tables = layout.model, _Tables()
    loops = system(layout, "loops", model.residuals)
    start = system(layout, "start", model.initial.residuals)
    computed = Slopes(layout, "get_tangents", column(layout.computed.values()))
    stiff = stiff_jacobian(layout, computed, loops.slopes)
    own = [*model_functions(layout), computed.tangent, stiff.function]
    functions = [*own, *loops.functions, *start.functions]
    _refuse_too_long(model.name, functions)
    blocks = (tables.pattern(f"block_{k}", each) for k, each in enumerate(stiff.blocks))
    fields = {
        **{name: _range(layout.slots[name]) for name in (*_RANGES, *_COMPUTED_RANGES)},
        "loops": _system(tables, layout, "loops", "the algebraic loop", loops),
        "start": _system(tables, layout, "start", "the initial equations", start),
        "nominals": tables.numbers("double", "nominals", map(nominal, model.states)),
        "scales": tables.numbers("double", "scales", scales(model.states)),
        "is_forced": int(depends_on(column([model.derivatives, model.residuals]), model.time)),
        **_event_fields(tables, layout),
        **{function.name(): function.name() for function in own},
        "jacobian_blocks": _braced(*blocks),
        "iteration": tables.matrix("iteration", stiff.iteration),
        "iteration_map": tables.numbers("long long", "iteration_map", stiff.places),
        "stiff_cost": round(_stiff_cost(functions, loops, stiff), 2),
        **{
            size: max(getattr(function, size)() for function in functions)
            for size in ("sz_arg", "sz_res", "sz_iw", "sz_w")
        },
    }
    code = _ROOT_CALL.sub(r"\1plant_\2(mem, ", c_source("equations", functions))
    members = "".join(f"    .{name} = {value},\n" for name, value in fields.items())
    structure = f"const plant_model zoh_plant = {{\n{members}}};\n"
    return f"{_HEAD}{code}\n{''.join(tables.definitions)}\n{structure}"


def _refuse_too_long(name: str, functions: Sequence[Function]) -> None:
    nested = {hash(each): each for f in functions for each in (f, *f.find_functions())}
    length = sum(each.n_instructions() for each in nested.values() if each.is_a("SXFunction"))
    if length > MAX_OPERATIONS:
        raise InputError(
            f"{name} and its derivatives come to {length:,} operations, and the limit for one FMU "
            f"is {MAX_OPERATIONS:,}.",
            fix="Use fewer cells or a lower order of expansion, or --compiler openmodelica.",
        )


def _system(tables: _Tables, layout: Layout, name: str, title: str, found: System) -> str:
    # An unknown of the initial equations may be a derivative, which is no variable of the Model.
    known = {**layout.model.variables, **{str(z.value): z for z in layout.model.algebraics}}
    symbols = layout.symbols[name].nonzeros()
    unknowns = [
        known.get(str(each).removeprefix("start of ")) or Variable(str(each), each)
        for each in symbols
    ]
    names = [each.name for each in unknowns]
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return _braced(
        c_string(f"{title} for {', '.join(names[:_NAMES_SHOWN])}{more}"),
        _range(layout.slots[name]),
        tables.numbers("double", f"{name}_nominals", map(nominal, unknowns)),
        tables.numbers("double", f"{name}_minima", (each.minimum for each in unknowns)),
        tables.numbers("double", f"{name}_maxima", (each.maximum for each in unknowns)),
        *(function.name() for function in found.functions),
        tables.matrix(name, found.factors),
    )


def _event_fields(tables: _Tables, layout: Layout) -> dict[str, object]:
    model = layout.model
    relations = (
        c_string(f'"{each.text}"' if each.text else "a relation") + f", {each.strict:d}"
        for each in layout.relations
    )
    assertions = (f"{c_string(_complaint(each))}, {each.warning:d}" for each in model.assertions)
    return {
        "n_crossings": len(layout.crossings),
        "n_assertions": len(model.assertions),
        "has_reinit": int(model.events.reinit is not None),
        "relation_list": tables.rows("plant_relation", "relation_list", relations),
        "assertion_list": tables.rows("plant_assertion", "assertion_list", assertions),
    }


def _complaint(assertion: Assertion) -> str:
    # The file's folder is left out: the FMU travels, and serves each copy of the same source.
    place = re.sub(r"^.*[/\\](?=[^/\\]*:\d)", "", assertion.place)
    return f"an assertion failed: {assertion.message}" + (f" ({place})" if place else "")


def _stiff_cost(functions: Sequence[Function], loops: System, stiff: StiffJacobian) -> float:
    """Return the operations of a Rosenbrock step over those of an explicit step, roughly."""
    length = {function.name(): _operations(function) for function in functions}
    newton = 2 * length["loops_residuals"] + length["loops_jacobian"] + loops.factors.operations
    slope = length["get_derivatives"] + 2 * newton + 10 * stiff.iteration.pattern.size1() + 50
    algebra = length["get_jacobian"] + stiff.iteration.operations + 32 * stiff.iteration.entries
    return float((12 * slope + algebra) / (6 * slope))


def _operations(function: Function) -> int:
    """Return about how many operations a call takes."""
    if function.is_a("SXFunction"):
        return int(function.n_instructions())
    if function.class_name() == "Map":
        once = function.get_function("f")
        return int(function.size2_out(0)) * _operations(once)
    called = (function.instruction_MX(k) for k in range(function.n_instructions()))
    return sum(_operations(each.which_function()) for each in called if each.is_call())


def _range(slots: range) -> str:
    return _braced(slots.start, len(slots))


def _braced(*members: object) -> str:
    return "{" + ", ".join(map(str, members)) + "}"
