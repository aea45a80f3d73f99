"""The cache of solved coalitions on disk, under a hash of all that their costs depend on."""

import hashlib
import io
import shutil
import time
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

import peakpool
from peakpool.arrays import Flags, Floats
from peakpool.coalitions.engine.solve import CoalitionCosts
from peakpool.coalitions.game_data import GameData
from peakpool.errors import PeakpoolError
from tasks.workspace.files import write_atomically

KEPT_SECONDS = 90 * 24 * 3600  # after a game's last use
ENGINE_SOURCES = ("coalitions/**/*.py", "tariffs/*.py", "solver.py")


@cache
def engine_digest() -> str:
    """A hash of the code that computes costs, so that a corrected engine never reuses the old one's."""
    package = Path(peakpool.__file__).parent
    sources = [path for part in ENGINE_SOURCES for path in sorted(package.glob(part))]
    texts = [source.read_text(encoding="utf-8") for source in sources]
    return hashlib.sha256("".join([version("highspy"), *texts]).encode()).hexdigest()


class CostCache:
    """One game's solved coalitions. It does not matter in which batches they came."""

    def __init__(self, root: Path, data: GameData) -> None:
        self._folder = root / hashlib.sha256(f"{engine_digest()}{data.digest}".encode()).hexdigest()[:32]
        self._costs: dict[bytes, float] = {}
        self._dual_shares: dict[bytes, Floats] = {}
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._folder.touch()
        except OSError as error:
            raise PeakpoolError(
                f"{root} cannot hold the solved coalitions: {error.strerror}. Make it writable, or remove "
                "what is in its way."
            ) from None
        _remove_unused(root)
        for path in self._folder.glob("*.npz"):
            # A damaged file fails in many ways, its checksums among them. Its batch is then solved again.
            with suppress(Exception), np.load(io.BytesIO(path.read_bytes())) as batch:
                self._remember(batch["coalitions"], CoalitionCosts(batch["costs"], batch["dual_shares"]))

    def missing(self, coalitions: Flags, with_duals: bool) -> Flags:
        """The coalitions that must still be solved."""
        known = self._dual_shares if with_duals else self._costs
        return coalitions[[row.tobytes() not in known for row in coalitions]]

    def read(self, coalitions: Flags, with_duals: bool) -> CoalitionCosts:
        keys = [row.tobytes() for row in coalitions]
        dual_shares = [self._dual_shares[key] if with_duals else np.empty(0) for key in keys]
        return CoalitionCosts(np.array([self._costs[key] for key in keys]), np.array(dual_shares))

    def keep(self, coalitions: Flags, solved: CoalitionCosts) -> None:
        content = io.BytesIO()
        np.savez_compressed(
            content, coalitions=coalitions, costs=solved.costs, dual_shares=solved.dual_shares
        )
        name = hashlib.sha256(coalitions.tobytes() + bytes([solved.dual_shares.size > 0])).hexdigest()[:32]
        write_atomically(self._folder / f"{name}.npz", content.getvalue())
        self._remember(coalitions, solved)

    def _remember(self, coalitions: Flags, solved: CoalitionCosts) -> None:
        keys = [row.tobytes() for row in coalitions]
        self._costs |= zip(keys, solved.costs, strict=True)
        if solved.dual_shares.size:
            self._dual_shares |= zip(keys, solved.dual_shares, strict=True)


def _remove_unused(root: Path) -> None:
    for folder in root.glob("?" * 32):
        with suppress(OSError):  # another run may be doing the same
            if folder.stat().st_mtime < time.time() - KEPT_SECONDS:
                shutil.rmtree(folder)
