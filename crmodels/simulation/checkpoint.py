"""The folder in which a simulation study keeps its finished replicates.

`study.json` says what is being simulated and fitted. Each replicate is a file of its own, written
whole or not at all, so no interruption can damage one that has finished.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crmodels.errors import DataError, ModelError
from crmodels.io.atomic import replacing

VERSION = 1
_VERSION_KEY = "crmodels_study_version"


class Checkpoint:
    """A folder that is new, empty, or holds this study.

    Attributes
    ----------
    stored : dict
        The `seed`, the sampler's `options` and the `scenarios` of earlier runs; empty if new.
    """

    def __init__(self, folder: str | os.PathLike[str]):
        self.folder = Path(folder).expanduser()
        self.manifest = self.folder / "study.json"
        self.stored: dict[str, Any] = {}
        if self.manifest.is_file():
            self.stored = _read(self.manifest, ("seed", "options", "scenarios"))
        elif self.folder.exists() and (not self.folder.is_dir() or any(self.folder.glob("[!.]*"))):
            raise DataError(
                f"checkpoint is {self.folder}, which exists and is not the folder of a simulation "
                "study. Name a new folder."
            )

    def claim(self, seed: int, options: Mapping[str, Any], scenarios: Mapping[str, dict]) -> None:
        """Record the study. It may add scenarios to the stored one, but not contradict it."""
        known = self.stored.get("scenarios", {})
        pairs: list[tuple[str, Any, Any]] = [("random_seed", seed, self.stored.get("seed", seed))]
        pairs += [("sampler options", options, self.stored.get("options", options))]
        for label in scenarios.keys() & known.keys():
            pairs += [(k, own, known[label].get(k)) for k, own in scenarios[label].items()]
        for name, own, stored in pairs:
            if own != stored:
                raise ModelError(
                    f"The checkpoint {self.folder} holds a study with other {name}: {stored} "
                    f"there, and {own} here. Repeat the original call, or name a new folder."
                )
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise DataError(f"checkpoint {self.folder} cannot be made: {error.strerror}.") from None
        scenarios = {**known, **scenarios}
        _write(self.manifest, {"seed": seed, "options": options, "scenarios": scenarios})

    def load(self, label: str, replicate: int) -> dict[str, Any] | None:
        path = self._path(label, replicate)
        return _read(path, ("result",))["result"] if path.exists() else None

    def save(self, label: str, replicate: int, result: Mapping[str, Any]) -> None:
        content = {"scenario": label, "replicate": replicate, "result": result}
        _write(self._path(label, replicate), content)

    def _path(self, label: str, replicate: int) -> Path:
        return self.folder / f"{digest(label.encode())}-{replicate:06d}.json"


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _write(path: Path, content: Mapping[str, Any]) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps({_VERSION_KEY: VERSION, **content}) + "\n", encoding="utf-8")


def _read(path: Path, keys: tuple[str, ...]) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version = content[_VERSION_KEY]
        if version <= VERSION:
            return {key: content[key] for key in keys}
    except (OSError, ValueError, KeyError, TypeError):
        remedy = (
            "Restore it, or name a new folder" if "seed" in keys else "Delete it to fit it anew"
        )
        raise DataError(f"{path} is damaged, or is not part of a checkpoint. {remedy}.") from None
    raise DataError(f"{path} has format version {version}. Upgrade crmodels to read it.")
