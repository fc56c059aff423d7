"""Record what GNU Octave gives for each line of tests/batch/matlab/octave/snippets.txt.

The tests compare the interpreter of batch scripts with these answers, and so need no Octave themselves.
"""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).resolve().parents[1] / "tests/batch/matlab/octave"


def answer_to(snippet: str) -> Any:
    """Run one snippet in a new folder, and return the description of its x."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(FOLDER / "files", Path(scratch, "files"))
        (folder / "snippet.m").write_text(f"{snippet};\n")
        program = f"addpath('{FOLDER}'); snippet; printf('\\n%s', jsonencode(describe(x)))"
        command = ["octave", "--no-gui", "--norc", "--quiet", "--eval", program]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"Octave fails on {snippet}\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def main() -> None:
    lines = (FOLDER / "snippets.txt").read_text().splitlines()
    file = FOLDER / "answers.json"
    recorded = json.loads(file.read_text()) if file.exists() else {}
    snippets = [line for line in lines if not line.startswith("%")]
    answers = {snippet: recorded.get(snippet) or answer_to(snippet) for snippet in snippets}
    entries = [f"{json.dumps(snippet)}: {json.dumps(answer)}" for snippet, answer in answers.items()]
    file.write_text("{\n" + ",\n".join(entries) + "\n}\n")


if __name__ == "__main__":
    main()
