"""Write docs/modules.md from the batch modules' schemas."""

from pathlib import Path

from rodentspm.batch.manual import modules_page
from rodentspm.support.files import write_text

write_text(Path(__file__).resolve().parent.parent / "docs/modules.md", modules_page())
