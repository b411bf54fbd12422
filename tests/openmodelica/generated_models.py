"""Seeded random models, in the part of Modelica that the embedded compiler vouches for."""

import random

PRELUDE = """
type Mode = enumeration(off, low, high);
type Level = Real(unit = "m", start = 0.25);
record Data Real p = 1.5; Real q = 0.5; end Data;
connector Port Real e; flow Real f; end Port;
package Tools
  constant Real c = 0.3;
  function blend
    input Real a; input Real b = 2; output Real y;
  algorithm
    y := 0;
    for i in 1:3 loop y := y + (if a > b then a else b)/i; end for;
  end blend;
end Tools;
model Link parameter Real G = 1; input Real u; Port a; equation a.f = G*(a.e - u); end Link;
model Store Port a(e(start = 1, fixed = true)); equation der(a.e) = a.f; end Store;
partial model Base
  parameter Real k = 1, g = 0.5*k;
  parameter Boolean on = false;
  parameter Mode mode = Mode.low;
  parameter Integer n = 2;
  parameter Data data(p = 2);
  Level x(fixed = true);
  Real y;
end Base;
"""
_TERMS = [
    "k",
    "g*x",
    "data.p*sin(time + data.q)",
    "Tools.blend(x, b = k)",
    "Tools.c",
    "(if on then k else -g)",
    "(if mode == Mode.high then 2 else n)",
    "sum({k, g, 2})",
    "(if time > 0.37 then x else 1)",
]
_PARTS = [
    "Real z{i}[n]; equation for j in 1:n loop z{i}[j] = j*{term}; end for;",
    "Real z{i}; equation if on then z{i} = {term}; else z{i} = -1; end if;",
    "Real z{i}; initial equation der(z{i}) = 0; equation der(z{i}) = {term} - z{i};",
    "Real z{i}(start = 0, fixed = true); equation when time > 0.6 then z{i} = k + g; end when;",
    "Real z{i}; algorithm z{i} := {term}; z{i} := 2*z{i};",
]


def generated(seed, classes=7):
    """Return the text of a model `Top`, with the classes that it is made of."""
    dice, made, texts = random.Random(seed), {}, [PRELUDE]
    for number in range(classes):
        texts.append(_class(dice, f"C{number}", made))
    tops = (f"{name} t{name}{_modifiers(dice, made, name)};" for name in made)
    return "\n".join([*texts, "model Top", *tops, "end Top;"])


def _class(dice, name, made):
    """`made` has each earlier class's own scalar components, with their classes."""
    lines, own, links = [f"model {name} extends Base{_modifiers(dice, made, None)};"], {}, []
    for i, kind in enumerate(dice.sample(sorted(made)[-4:], min(len(made), dice.randrange(3)))):
        form = dice.choice(["scalar", "scalar", "array", "conditional"])
        if form == "array":
            lines.append(f"{kind} s{i}[2](k = {{{_number(dice)}, k}}, each g = {_number(dice)});")
            continue
        condition = " if on" * (form == "conditional")
        lines.append(f"{kind} s{i}{_modifiers(dice, made, kind, local=True)}{condition};")
        if not condition:
            own[f"s{i}"] = kind
            links.append(f"s{i}.y")
    lines.append("Link link(G = g); Store store;")
    total = " + ".join([*dice.sample(_TERMS, 2), *links])
    lines.append(f"equation y = {total}; der(x) = tanh(y) - x + link.a.f;")
    lines.append("connect(link.a, store.a); link.u = x;")
    for i, part in enumerate(dice.sample(_PARTS, 2)):
        lines.append("public " + part.format(i=i, term=dice.choice(_TERMS)))
    made[name] = own
    return "\n  ".join(lines) + f"\nend {name};"


def _modifiers(dice, made, kind, local=False, depth=0):
    options = [
        f"k = {_number(dice)}{'*k' * local}",
        f"g = {dice.choice([_number(dice), *['g', 'Tools.c'] * local])}",
        f"on = {dice.choice(['true', 'false', *['on'] * local])}",
        f"mode = Mode.{dice.choice(['off', 'high'])}",
        f"n = {dice.randrange(1, 4)}",
        f"data({dice.choice('pq')} = {_number(dice)})",
        f"x(start = {_number(dice)})",
    ]
    chosen = dice.sample(options, dice.randrange(1, 4))
    for part, inner in made.get(kind, {}).items() if depth < 3 else ():
        if dice.random() < 0.6:
            chosen.append(part + _modifiers(dice, made, inner, local, depth + 1))
    return f"({', '.join(chosen)})"


def _number(dice):
    return dice.randrange(2, 20) / 10
