"""`zoh libraries`: lists the Modelica libraries that zoh finds, and adds one."""

import click


@click.group(invoke_without_command=True)
@click.pass_context
def command(context: click.Context) -> None:
    """List the Modelica libraries that zoh finds, or add one."""
    if context.invoked_subcommand:
        return
    from orchestrator import bundled
    from orchestrator.sources.library import PACKAGE_FILE
    from orchestrator.sources.top_level import offered, search_path, version_of

    places = [place for place in (bundled.PLANTS.parent, *search_path()) if place.exists()]
    found = [(name, f) for place in places for name, files in offered(place).items() for f in files]
    for name, file in found:
        where = file.parent if file.name == PACKAGE_FILE else file
        print(f"{name:<20} {version_of(file) or '-':<10} {where}")
    if "Modelica" not in dict(found):
        print("Of the standard library there are only the units: `zoh libraries add Modelica`.")


@command.command()
@click.argument("name", metavar="NAME[@VERSION]")
@click.option(
    "--from", "origin", metavar="URL", help="A git URL or an archive. Modelica needs none."
)
def add(name: str, origin: str | None) -> None:
    """Install a library into zoh's own folder."""
    from orchestrator.sources.adding import add as add_library
    from orchestrator.sources.library import PACKAGE_FILE, Node
    from orchestrator.sources.top_level import STAND_IN, top_level, uses

    added = add_library(name, origin)
    for each in added:
        print(f"Added {each}")
    there = top_level(()).unread
    file = added[-1] / PACKAGE_FILE if added[-1].is_dir() else added[-1]
    for other, version in uses(Node(file).text).items():
        if there.get(other, STAND_IN) == STAND_IN:
            source = "" if other == "Modelica" else " --from URL"
            print(f"It uses {other}: `zoh libraries add {other}@{version}{source}`.")
