"""Write docs/modules.md from the batch modules' schemas."""

from pathlib import Path

from rodentspm.batch.manual import modules_page
from rodentspm.support.files import write_text

PAGE = Path(__file__).resolve().parent.parent / "docs/modules.md"

if __name__ == "__main__":
    write_text(PAGE, modules_page())
