"""Run the manual's notebooks in a Jupyter kernel, and fail on any error. Needs the `docs` extra."""

import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "docs/notebooks"
NAMES = ("predator_prey", "epidemic", "vmap_and_grad")  # the one for a GPU is among the slow tests

if __name__ == "__main__":
    for name in NAMES:
        with tempfile.TemporaryDirectory() as folder:
            notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
            NotebookClient(
                notebook, timeout=600, resources={"metadata": {"path": folder}}
            ).execute()
        print(f"{name}.ipynb ran")
