"""CasADi's integrators and sparse QR as a C header, cut from the code that it generates.

A generated integrator is one call over a fixed interval with fixed tolerances. The routines inside
it go step by step, and so serve any interval, tolerance and kind of event.
"""

import re
from functools import cache

from casadi import SX, CodeGenerator, __version__, integrator

from orchestrator.compilers import fingerprints
from orchestrator.errors import RunError

# What a generated call sets that belongs to its method, and not to its problem.
_METHOD_SETTING = re.compile(
    r"^  (pe?)\.(n_stages|a|alpha|m|n_dense|m_dense|order_err|m_err|safety|fac_min|fac_max"
    r"|fsal|gamma|c|gamma_sum) = (\S+);$",
    re.MULTILINE,
)
_SETTINGS = {"erk": 12, "rosenbrock": 14}
_ROUTINE = re.compile(r"^(?=(?:void|int|casadi_int|casadi_real)\*? casadi_\w+\()", re.MULTILINE)
_TABLE = re.compile(r"^static const casadi_real casadi_c\d+\[\d+\] =[^;]*;\n", re.MULTILINE)


@cache
def header() -> str:
    """Return casadi_kernels.h."""
    generator = CodeGenerator("kernels")
    x = SX.sym("x", 2)
    for method in _SETTINGS:
        generator.add(integrator(method, method, {"x": x, "ode": x * x[0]}, 0, 1))
    code = str(generator.dump())
    routines = _between(code, "#include <math.h>", "/* Configuration")
    routines = re.sub(r"^#define casadi_\w+ CASADI_PREFIX.*\n", "", routines, flags=re.MULTILINE)
    parts = (
        f"/* Routines of CasADi {__version__}. See documentation/licenses. */\n",
        _ROUTINE.sub("static inline ", routines),
        *_TABLE.findall(code),
        *(_describe(code, method) for method in _SETTINGS),
    )
    return "".join(parts)


def notice() -> str:
    """Return the licence of CasADi's routines, from the head of one of them."""
    routine = fingerprints.installed("casadi") / "include/casadi/core/runtime/casadi_erk.hpp"
    head = routine.read_text(encoding="utf-8").partition("\n\n")[0]
    return re.sub(r"^// *", "", head, flags=re.MULTILINE)


def _describe(code: str, method: str) -> str:
    """Return a C function that gives a problem the coefficients of the method."""
    settings = _METHOD_SETTING.findall(_between(code, f"/* {method}:(", "/* Initial state"))
    if len(settings) != _SETTINGS[method]:
        raise _unknown_version()
    lines = "".join(f"  {owner}->{field} = {value};\n" for owner, field, value in settings)
    arguments = f"struct casadi_ivp_prob* p, struct casadi_{method}_prob* pe"
    return f"\nstatic inline void casadi_describe_{method}({arguments}) {{\n{lines}}}\n"


def _between(code: str, first: str, last: str) -> str:
    start = code.find(first)
    end = code.find(last, start)
    if min(start, end) < 0:
        raise _unknown_version()
    return code[start:end]


def _unknown_version() -> RunError:
    return RunError(
        f"CasADi {__version__} generates its integrators in a form that zoh does not know.",
        fix='Run `pip install "casadi==3.8.*"`.',
    )
