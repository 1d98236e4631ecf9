"""Starter files for a user's own work."""

import re
from pathlib import Path

from skerry.errors import SkerryError, suggest
from skerry.experiments.experiment import FILE_KEYS
from skerry.rules.catalogue import catalogue
from skerry.rules.documents import read_toml

_CLOSING = """
# [parameters]
# {parameter}

# [sweep]
# "run.seed" = [1, 2, 3]
"""


def write_starter(name: str, folder: Path) -> list[Path]:
    """Write a catalogue model's rules, an experiment on them, and its landscape's files."""
    models = catalogue()
    if name not in models:
        raise SkerryError(f'"{name}" is not in the catalogue. {suggest(name, models)}')
    text, document = models[name].read_text("utf-8"), read_toml(models[name])
    # Catalogue files end with their defaults, which become the experiment.
    rules, defaults = re.split(r"^(?=\[landscape\])", text, maxsplit=1, flags=re.MULTILINE)
    parameter, value = next(iter(document["parameters"].items()))
    files = {
        "experiment.toml": f'model = "{name}.toml"\n\n{defaults}seed = 1\n'
        + _CLOSING.format(parameter=f"{parameter} = {value!r}"),
        f"{name}.toml": rules.rstrip() + "\n",
    }
    for key in FILE_KEYS:
        if table := document["landscape"].get(key):
            files[table] = models[name].with_name(table).read_text("utf-8")
    paths = [folder / file for file in files]
    try:
        for path in paths:
            if path.exists():
                raise SkerryError(f"{path}: the file exists. Choose another folder with --out.")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in zip(paths, files.values(), strict=True):
            path.write_text(content, "utf-8")
    except OSError as error:
        raise SkerryError(f"{folder}: cannot write there ({error.strerror}).") from None
    return paths
