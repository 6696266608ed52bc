"""Draw the pictures of the manual's gallery, each by the command that the page gives for it."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parents[1] / "docs"
_WIDTH = 1100  # pixels


def main() -> None:
    folder = DOCS / "gallery"
    folder.mkdir(exist_ok=True)
    page = (DOCS / "gallery.md").read_text(encoding="utf-8")
    for line in re.findall(r"^jaxdyn .*", page, re.MULTILINE):
        words = shlex.split(line)
        if words[-1] in sys.argv[1:] or not sys.argv[1:]:
            subprocess.run([sys.executable, "-m", *words, "--overwrite"], cwd=folder, check=True)
            picture = Image.open(folder / words[-1]).convert("RGB")
            picture.thumbnail((_WIDTH, _WIDTH))
            picture.quantize(255, Image.Quantize.FASTOCTREE).save(folder / words[-1], optimize=True)


if __name__ == "__main__":
    main()
