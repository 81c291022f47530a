"""Execute the notebooks on the running interpreter, and store their outputs.

With --check, run them two at a time with fewer draws, and store nothing.
"""

import argparse
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

FOLDER = Path(__file__).resolve().parent
CHECK_DRAWS = 200
CELL_SECONDS = 1200
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
# The look-behind passes over URLs, closing tags and fractions.
ABSOLUTE_PATH = re.compile(r"(?<![\w/<.)\]])(?:/[A-Za-z_.][\w.-]*/[\w./-]+|[A-Za-z]:\\[\w\\.-]+)")


def execute(notebook: nbformat.NotebookNode, draws: int | None) -> None:
    """Run every cell in an empty folder, which must stay empty."""
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    environment.pop("CRMODELS_DRAWS", None)
    if draws is not None:
        environment["CRMODELS_DRAWS"] = str(draws)
    # With no folders to search, "python3" is the ipykernel of this interpreter.
    specs = KernelSpecManager(kernel_dirs=[])
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
    client = NotebookClient(
        notebook,
        km=manager,
        timeout=CELL_SECONDS,
        record_timing=False,
        store_widget_state=False,
        coalesce_streams=True,
    )
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as sockets:
        if os.name == "posix":
            manager.transport, manager.ip = "ipc", os.path.join(sockets, "kernel")
        client.execute(cwd=folder, env=environment, cleanup_kc=True)
        if left := os.listdir(folder):
            raise ValueError(f"it left files behind: {', '.join(left)}")
    notebook.metadata = nbformat.from_dict(METADATA)


def texts(notebook: nbformat.NotebookNode) -> Iterator[str]:
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            yield output.get("text", "")
            yield from output.get("traceback", [])
            yield from (x for kind, x in output.get("data", {}).items() if kind.startswith("text/"))


def refuse_paths(notebook: nbformat.NotebookNode) -> None:
    if found := ABSOLUTE_PATH.search("\n".join(texts(notebook))):
        raise ValueError(f"an output holds the absolute path {found[0]}")


def refuse_errors(notebook: nbformat.NotebookNode, allowed: tuple[str, ...] = ()) -> None:
    """The cells that draw a model are let fail, so that a reader without Graphviz can go on."""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.output_type == "error" and output.ename not in allowed:
                raise ValueError(f"{output.ename}: {output.evalue}")


def drop_compiling(notebook: nbformat.NotebookNode) -> None:
    """Whether a cell compiled says nothing of the lesson."""
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if "text" in output:
                output.text = re.sub(r"(?m)^crmodels is compiling.*\n", "", output.text)
                if not output.text:
                    cell.outputs.remove(output)


def store(notebook: nbformat.NotebookNode, path: Path) -> None:
    """Replace the file whole, or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def run(path: Path, check: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    if check:
        refuse_paths(notebook)
        execute(notebook, CHECK_DRAWS)
        refuse_errors(notebook, allowed=("ExecutableNotFound",))
    else:
        execute(notebook, None)
        refuse_errors(notebook)
        refuse_paths(notebook)
        drop_compiling(notebook)
        store(notebook, path)


def passes(path: Path, check: bool) -> bool:
    """Run a notebook, and say how it went."""
    start = time.monotonic()
    try:
        run(path, check)
    except (CellExecutionError, CellTimeoutError, DeadKernelError, ValueError) as error:
        print(f"{path.name} failed: {error}", file=sys.stderr, flush=True)
        return False
    print(f"{path.name}: {time.monotonic() - start:.0f} s", flush=True)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="part of a name, as 02 or gibbons")
    parser.add_argument("--check", action="store_true", help="run briefly and store nothing")
    arguments = parser.parse_args()
    paths = sorted(FOLDER.glob("*.ipynb"))
    names = [Path(name).name for name in arguments.names]
    for name in names:
        if not any(name in path.name for path in paths):
            parser.error(f"no notebook matches {name!r}: {', '.join(x.stem for x in paths)}")
    paths = [path for path in paths if not names or any(name in path.name for name in names)]
    # Stored outputs hold times, so those runs need the machine to themselves.
    with ProcessPoolExecutor(2 if arguments.check else 1) as pool:
        outcomes = list(pool.map(passes, paths, repeat(arguments.check)))
    return int(not all(outcomes))


if __name__ == "__main__":
    sys.exit(main())
