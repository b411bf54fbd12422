"""`zoh install`: fetches a tool that pip cannot bring."""

import click


@click.command()
@click.argument("tool", type=click.Choice(["openmodelica"]))
def command(tool: str) -> None:
    """Install OpenModelica's compiler into zoh's own folder.

    That is $ZOH_HOME, or else this platform's folder for user data. It needs no root and no conda.
    """
    from orchestrator.compilers import openmodelica
    from orchestrator.compilers.openmodelica.installer import install

    installed, fetched = install()
    state = "is now" if fetched else "was already"
    print(f"OpenModelica {installed.version} {state} in {installed.home}.")
    if (chosen := openmodelica.find()) and chosen != installed:
        print(f"OPENMODELICAHOME comes first, so zoh goes on using {chosen.executable}.")
