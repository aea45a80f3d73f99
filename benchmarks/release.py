"""Try the last commit as a user would get it: python -m benchmarks.release

It is installed outside the checkout, once from a wheel and once from a git URL. Each then runs `demo` and
`serve` in a folder with modules of its own named like peakpool's packages.
"""

import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
STRAYS = "tasks.py", "flows.py", "schemas.py", "peakpool.py"


def pip(python: Path | str, *arguments: str | Path) -> None:
    subprocess.run([python, "-m", "pip", "--quiet", *arguments], check=True)


def try_installed(source: str | Path, folder: Path) -> None:
    venv.create(folder / "venv", with_pip=True)
    pip(folder / "venv/bin/python", "install", "--constraint", ROOT / "requirements.txt", source)
    peakpool, pool = folder / "venv/bin/peakpool", folder / "work" / "demo-pool"
    variables = {"PATH": os.defpath, "HOME": str(folder)}
    pool.parent.mkdir()
    write_strays(pool.parent)
    subprocess.run([peakpool, "demo"], cwd=pool.parent, env=variables, check=True)

    write_strays(pool)
    plans_before = set(pool.glob("out/dispatch/*.csv"))
    with subprocess.Popen([peakpool, "serve", "--port", "0"], cwd=pool, env=variables) as service:
        deadline = time.monotonic() + 300
        while not (is_planned := set(pool.glob("out/dispatch/*.csv")) > plans_before):
            if service.poll() is not None or time.monotonic() > deadline:
                break
            time.sleep(1)
        service.terminate()
    if service.returncode or not is_planned:
        raise RuntimeError(f"From {source}, the service made no plan, or did not stop cleanly.")


def write_strays(folder: Path) -> None:
    for name in STRAYS:
        (folder / name).write_text(f"raise SystemExit('the stray {name} was imported')\n")


if __name__ == "__main__":
    url = f"git+{ROOT.as_uri()}"
    with tempfile.TemporaryDirectory() as scratch:
        pip(sys.executable, "wheel", "--no-deps", "--wheel-dir", scratch, url)
        for name, source in {"wheel": next(Path(scratch).glob("*.whl")), "git": url}.items():
            try_installed(source, Path(scratch, name))
            print(f"{name}: demo and serve work", flush=True)
