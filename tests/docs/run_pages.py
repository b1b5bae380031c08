"""Run the docs' blocks of code, the slow ones too: python tests/docs/run_pages.py [PAGE ...]

Each page runs in its own copy of the project, with the public data of MEC_GYM_DATA beside it.
The slow blocks need every extra, and SuperSuit, Tianshou, TorchRL, RLlib and AgileRL.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (.*) -->\n)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)


def script_of(page, with_slow):
    """One Python program that does all of the page's blocks in order."""
    steps = []
    for mark, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if mark.startswith("file: "):
            steps.append(f"__import__('pathlib').Path({mark[6:]!r}).write_text({code!r}, 'utf-8')")
        elif mark not in ("", "slow", "ci") or not language:
            raise ValueError(
                f"{page.name}: a block has the mark {mark!r} and the language {language!r}"
            )
        elif mark == "ci" or (mark == "slow" and not with_slow):
            continue
        elif language == "sh":
            command = ["bash", "-e", "-c", code]
            steps.append(f"__import__('subprocess').run({command!r}, check=True)")
        elif language == "python":
            steps.append(code)
    return "\n".join(steps)


def run(page, folder, with_slow):
    """Run the page in this folder, with the commands of the present Python first on the path."""
    (folder / "page.py").write_text(script_of(page, with_slow), encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = [sys.executable, "-u", "page.py"]
    return subprocess.run(command, cwd=folder, env=os.environ | {"PATH": path}).returncode == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES)
    parser.add_argument("--out", type=Path, help="Keep what the pages write in this folder.")
    arguments, failed = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as temporary:
        for page in arguments.pages:
            print(f"== {page.name}", flush=True)
            folder = (arguments.out or Path(temporary)) / page.stem
            if not folder.exists():
                subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
            if data := os.environ.get("MEC_GYM_DATA"):
                shutil.copytree(
                    data, folder, ignore=shutil.ignore_patterns("*.md"), dirs_exist_ok=True
                )
            if not run(page, folder, with_slow=True):
                failed.append(page.name)
    sys.exit(f"These pages failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
