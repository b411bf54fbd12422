"""`zoh cache`"""

import click


@click.command()
@click.argument("action", type=click.Choice(["clear"]), required=False)
def command(action: str | None) -> None:
    """Show the build cache's folder and size. `zoh cache clear` empties it."""
    from orchestrator import cache
    from orchestrator.cache import pruning

    root = cache.folder()
    if action == "clear":
        before = cache.size()
        pruning.prune(root, 0, spare_own=False)
        print(f"Removed {_megabytes(before - cache.size())}.")
    count, most = len(pruning.entries(root)), _megabytes(pruning.limit())
    print(f"{root}: {_megabytes(cache.size())} in {count:,} entries, of at most {most}.")
    if action == "clear" and count:
        print("What is left is in use by a zoh that is running.")


def _megabytes(size: int) -> str:
    return f"{size / 1e6:,.1f}".removesuffix(".0") + " MB"
