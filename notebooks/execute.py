"""Run every notebook and store its outputs: `make notebooks`."""

import sys
from pathlib import Path

import nbclient
import nbformat


def execute(path: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=str(path.parent), timeout=900, record_timing=False)
    return notebook


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        print(path.name, flush=True)
        nbformat.write(execute(path), path)
