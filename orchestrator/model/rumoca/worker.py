"""The only module that imports rumoca. It runs as a script, in a process of its own.

It reads a request as one line of JSON from the standard input, and writes the answer as JSON.
"""

import json
import sys
import threading
from typing import Any

STACK_BYTES = 250 * 2**20  # rumoca recurses along every sum; Windows allows no more


def answer(request: dict[str, Any]) -> str:
    """Return the flat form of a class, or else the error and the first fault in any file."""
    import rumoca

    try:
        model = rumoca.Session().loads(request["text"], model=request["model"], filename="<zoh>")
        return model.to_json("flat", pretty=False)
    except BaseException as error:  # a panic in Rust is no Exception
        failure = {"error": str(error)}
    for file, text in request["files"].items():
        for fault in rumoca.validate_source(text, filename="<zoh>"):
            if fault.rule == "syntax-error":
                return json.dumps({"error": fault.message, "file": file})
    return json.dumps(failure)


def _serve() -> None:
    sys.stdout.buffer.write(answer(json.loads(sys.stdin.buffer.readline())).encode())
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    threading.stack_size(STACK_BYTES)
    worker = threading.Thread(target=_serve, daemon=True)
    worker.start()
    worker.join()
