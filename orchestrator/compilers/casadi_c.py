"""CasADi functions as C whose compile time grows no faster than its length."""

import re
from collections.abc import Sequence

from casadi import CodeGenerator, Function

# Optimisers take quadratic time in the length of one C function, so long ones are cut up.
_LONGEST_FUNCTION = 1000
_PIECE = 200

_ARGUMENTS = "const casadi_real** arg, casadi_real** res, casadi_int* iw, casadi_real* w, int mem"
_STRAIGHT_FUNCTION = re.compile(
    rf"^static int (casadi_f\d+)\({re.escape(_ARGUMENTS)}\) \{{\n"
    rf"((?:  (?:w\[|arg\[|res\[|if \()[^\n{{]*;\n){{{2 * _PIECE},}})  return 0;\n\}}\n",
    re.MULTILINE,
)
_NO_INLINING = """\
#ifdef __GNUC__
#define ZOH_PIECE static __attribute__((noinline))
#else
#define ZOH_PIECE static
#endif
"""


def c_source(name: str, functions: Sequence[Function]) -> str:
    """Return one C file that defines the functions under their names, with CasADi's signature.

    Their work vector `w` must have `sz_w()` elements.
    """
    nested = (each for function in functions for each in (function, *function.find_functions()))
    long = any(f.is_a("SXFunction") and f.n_instructions() > _LONGEST_FUNCTION for f in nested)
    generator = CodeGenerator(name, {"avoid_stack": long})
    for function in functions:
        generator.add(function)
    if not long:
        return str(generator.dump())
    return _NO_INLINING + _STRAIGHT_FUNCTION.sub(_in_pieces, generator.dump())


def _in_pieces(function: re.Match[str]) -> str:
    name, lines = function[1], function[2].splitlines(keepends=True)
    pieces = {f"{name}_{k}": "".join(lines[k : k + _PIECE]) for k in range(0, len(lines), _PIECE)}
    arguments = _ARGUMENTS.replace("* w", "* __restrict w")
    definitions = (
        f"ZOH_PIECE int {piece}({arguments}) {{\n{body}  return 0;\n}}\n\n"
        for piece, body in pieces.items()
    )
    calls = "".join(f"  if ({piece}(arg, res, iw, w, mem)) return 1;\n" for piece in pieces)
    return f"{''.join(definitions)}static int {name}({_ARGUMENTS}) {{\n{calls}  return 0;\n}}\n"
