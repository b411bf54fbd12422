"""Builds small FMUs from a list of variables and a few lines of C, and runs FMUs."""

import zipfile
from contextlib import closing
from ctypes import c_double
from dataclasses import dataclass, field
from importlib.metadata import distribution
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import fmpy
import numpy as np

from orchestrator.compilers import toolchain
from orchestrator.fmi import Stopped

CORE = Path(__file__).with_name("specimen.c")
BOTH = ("ModelExchange", "CoSimulation")
HOOKS = ("defaults", "equations", "start", "event", "accept", "step")
OUTER = ("causality", "variability", "initial", "description")


@dataclass
class Variable:
    name: str
    type: str = "Real"
    attributes: dict = field(default_factory=dict)
    symbol: str = ""
    """Its name in C, if the other will not do."""
    length: int | str | None = None
    depends: tuple | None = None
    indicator: bool = False


def variable(name, type="Real", symbol="", length=None, depends=None, **attributes):
    if type not in ("Real", "Float32"):
        attributes.setdefault("variability", "discrete")
    return Variable(name, type, attributes, symbol or name, length, depends)


def an_input(name, start=0, type="Real", **more):
    return variable(name, type, causality="input", start=start, **more)


def an_output(name, type="Real", **more):
    return variable(name, type, causality="output", **more)


def parameter(name, start, type="Real", causality="parameter", **more):
    return variable(name, type, causality=causality, variability="fixed", start=start, **more)


def state(name, start, neighbours=None, **more):
    """Return a state that is an output, and its derivative, which is `der_NAME` in C."""
    return (
        an_output(name, start=start, initial="exact", depends=(), **more),
        variable(f"der({name})", symbol=f"der_{name}", derivative=name, depends=neighbours),
    )


def indicator(name):
    return Variable(name, symbol=name, indicator=True)


def build(
    path, variables, *, version=2, offers=BOTH, flags=None, xml="", files=None, binary=True, **code
):
    """Write an FMU. `code` holds the bodies of the HOOKS, and `head`, which stands before them."""
    header = _header(variables, code)
    members = {"modelDescription.xml": _description(variables, version, offers, flags or {}, xml)}
    if binary:
        folder = path.with_suffix(".build")
        folder.mkdir(parents=True)
        (folder / "model.h").write_text(header, encoding="utf-8")
        library = folder / f"it{fmpy.sharedLibraryExtension}"
        headers = Path(fmpy.__file__).with_name("c-code")
        options = ["-w", f"-DVERSION={version}", f"-I{folder}", f"-I{headers}"]
        toolchain.require().link([CORE], library, options)
        platform = fmpy.platform if version == 2 else fmpy.platform_tuple
        members[f"binaries/{platform}/{library.name}"] = library.read_bytes()
    else:
        members |= {"sources/model.h": header, "sources/specimen.h": CORE.read_bytes()}
    return pack(path, members | (files or {}))


def pack(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def unpack(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def _role(each):
    causality = each.attributes.get("causality")
    if causality == "input" or each.attributes.get("variability") == "tunable":
        return "d" if each.attributes.get("variability") == "discrete" else "c"
    return "s" if causality == "structuralParameter" else "p" if "start" in each.attributes else "-"


def _array(numbers):
    return "{" + ", ".join(map(str, [*numbers, 0])) + "}"  # C has no empty arrays


def _header(variables, code):
    numbered = list(enumerate(variables))
    states = [index - 1 for index, each in numbered if "derivative" in each.attributes]
    starts = "".join(
        f"m->v[{index}][{offset}] = {int(word == 'true') if each.type == 'Boolean' else word};"
        for index, each in numbered
        if each.type != "String"
        for offset, word in enumerate(str(each.attributes.get("start", "")).split())
    )
    lengths = "".join(f"r == {index} ? {each.length} : " for index, each in numbered if each.length)
    bodies = code | {"defaults": starts + code.get("defaults", "")}
    return "\n".join(
        [
            f'static const char ROLES[] = "{"".join(map(_role, variables))}";',
            f"static const int STATES[] = {_array(states)};",
            f"static const int INDICATORS[] = {_array(i for i, v in numbered if v.indicator)};",
            f"enum {{ STATE_COUNT = {len(states)}, HAS_EVENT_MODE = {int('event' in code)} }};",
            code.get("head", ""),
            *(f"#define {v.symbol} m->v[{i}]{'' if v.length else '[0]'}" for i, v in numbered),
            f"static int length(Model *m, unsigned r) {{ return {lengths}1; }}",
            *(
                f"static int {name}(Model *m) {{ {bodies.get(name, '')}; return OK; }}"
                for name in HOOKS
            ),
            *(f"#undef {each.symbol}" for each in variables),
        ]
    )


def _description(variables, version, offers, flags, xml):
    token = {"guid" if version == 2 else "instantiationToken": "token"}
    root = Element("fmiModelDescription", token, fmiVersion=f"{version}.0", modelName="Specimen")
    able = ("canHandleVariableCommunicationStepSize", "needsCompletedIntegratorStep")
    flags = {"modelIdentifier": "it"} | dict.fromkeys(able, "true") | flags
    for offer in offers:
        SubElement(root, offer, flags)
    SubElement(root, "MORE")
    number = {each.name: index + (version == 2) for index, each in enumerate(variables)}
    listed = SubElement(root, "ModelVariables")
    for reference, each in enumerate(variables):
        attributes = {key: str(value) for key, value in each.attributes.items()}
        if "derivative" in attributes:
            attributes["derivative"] = str(number[attributes["derivative"]])
        address = {"name": each.name, "valueReference": str(reference)}
        (_declare2 if version == 2 else _declare3)(listed, each, address, attributes, number)
    _structure(root, variables, version, number)
    return tostring(root, encoding="unicode").replace("<MORE />", xml)


def _declare2(listed, each, address, attributes, _):
    outer = {key: attributes.pop(key) for key in OUTER if key in attributes}
    SubElement(SubElement(listed, "ScalarVariable", address | outer), each.type, attributes)


def _declare3(listed, each, address, attributes, number):
    tag = {"Real": "Float64", "Integer": "Int32"}.get(each.type, each.type)
    text = attributes.pop("start", None) if tag == "String" else None
    node = SubElement(listed, tag, address | attributes)
    if text is not None:
        SubElement(node, "Start", value=text)
    if each.length in number:
        SubElement(node, "Dimension", valueReference=str(number[each.length]))
    elif each.length:
        SubElement(node, "Dimension", start=str(each.length))


def _structure(root, variables, version, number):
    structure = SubElement(root, "ModelStructure")
    groups = {
        ("Outputs", "Output"): [v for v in variables if v.attributes.get("causality") == "output"],
        ("Derivatives", "ContinuousStateDerivative"): [
            v for v in variables if "derivative" in v.attributes
        ],
    }
    indicators = [each for each in variables if each.indicator]
    if version == 2:
        root.set("numberOfEventIndicators", str(len(indicators)))
    else:
        groups["", "EventIndicator"] = indicators
    for (group, tag), members in groups.items():
        parent = SubElement(structure, group) if version == 2 else structure
        for each in members:
            tag, key = ("Unknown", "index") if version == 2 else (tag, "valueReference")
            node = SubElement(parent, tag, {key: str(number[each.name])})
            if each.depends is not None:
                node.set("dependencies", " ".join(str(number[name]) for name in each.depends))


def shipped(name):
    """Return an FMU of the gemseo-fmu package, which is not imported."""
    folder = "gemseo_fmu/problems/fmu_files/" + ("linux" if fmpy.system == "linux" else "win32")
    return Path(distribution("gemseo-fmu").locate_file(f"{folder}/{name}.fmu"))


@dataclass
class Trace:
    time: np.ndarray
    columns: dict
    interface: str
    warnings: list

    def __getitem__(self, name):
        return self.columns[name]


def simulate(fmu, stop, step, *, inputs=None, outputs=None, start_time=0.0, **options):
    """Run an FMU as the master does. Each input is a function of time."""
    inputs, parameters = inputs or {}, options.pop("parameters", {})
    ports = fmu.resized(parameters).ports
    outputs = outputs or [name for name, port in ports.items() if port.causality == "output"]
    first = {name: signal(start_time) for name, signal in inputs.items()}
    u, y = (c_double * len(inputs))(), (c_double * len(outputs))()
    time, rows = c_double(), []
    instance = fmu.start(
        start_time=start_time,
        stop_time=stop,
        parameters=parameters,
        inputs=first,
        step=step,
        **options,
    )
    with closing(instance):
        write, read = instance.writer(list(inputs), u), instance.reader(outputs, y)
        instance.finish_initialisation()
        advance = instance.stepper(time, c_double(step))
        count = round((stop - start_time) / step)
        try:
            for index in range(count + 1):
                time.value = start_time + index * step
                u[:] = [signal(time.value) for signal in inputs.values()]
                instance.check(write())
                instance.check(read())
                rows.append([time.value, *y])
                if index < count:
                    instance.check(advance())
        except Stopped as stopped:
            instance.check(read())
            rows.append([stopped.time, *y])
    times, *columns = np.array(rows).T
    return Trace(
        times, dict(zip(outputs, columns, strict=True)), instance.interface, instance.warnings
    )
