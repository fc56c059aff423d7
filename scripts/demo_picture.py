"""Rebuild docs/demo.png, the first picture of the demo's report."""

import base64
import re
import tempfile
from pathlib import Path

from rodentspm.workflows.demo import run_demo

with tempfile.TemporaryDirectory() as scratch:
    page = run_demo(scratch).analysis.report.read_text(encoding="utf-8")
picture = re.findall(r'data:image/png;base64,([^"]+)', page)[0]
(Path(__file__).resolve().parent.parent / "docs/demo.png").write_bytes(base64.b64decode(picture))
