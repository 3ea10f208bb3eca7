"""Run every notebook and store its outputs: `make notebooks`."""

import re
import sys
from pathlib import Path

import nbclient
import nbformat

# Python prints a warning between the path of the kernel's temporary file and the line that caused it.
LOCATED_WARNING = re.compile(r"(?m)^\S+:\d+: (\w+Warning: .*\n)(?:  .*\n)?")


def execute(path: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=str(path.parent), timeout=900, record_timing=False, coalesce_streams=True)
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":
                output.text = LOCATED_WARNING.sub(r"\1", output.text)
    return notebook


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        print(path.name, flush=True)
        nbformat.write(execute(path), path)
