"""The cfg_basicio steps that pack and unpack files with gzip."""

import hashlib
from pathlib import Path

from rodentspm.batch.context import UNKNOWN, Context, Outputs, all_known
from rodentspm.batch.fields import Flag, OptionalFiles, OptionalFolder
from rodentspm.batch.modules.util.transfers import (
    require_nothing_replaced,
    whole_files,
    would_replace,
)
from rodentspm.batch.schema import Module
from rodentspm.images.naming import image_ending, matrices_path
from rodentspm.support.errors import InputError
from rodentspm.support.files import atomic_write, copy_file, protect_inputs
from rodentspm.support.gzip_files import pack, unpack, unpacked

_PACKED = ".gz"
_OTHER_HALF = {".img": ".hdr", ".hdr": ".img", ".img.gz": ".hdr.gz", ".hdr.gz": ".img.gz"}


class _Repacking(Module):
    """A step that writes each file anew, packed or unpacked."""

    files: OptionalFiles
    outdir: OptionalFolder = None
    keep: Flag = 1

    def _new_name(self, source: Path) -> str:
        """Name the file that is made from `source`."""
        raise NotImplementedError

    def _write(self, source: Path, target: Path) -> None:
        """Write `target` from `source`."""
        raise NotImplementedError

    def _has_same_content(self, source: Path, target: Path) -> bool:
        """Tell whether an existing `target` holds what `source` does."""
        raise NotImplementedError

    def plan(self, context: Context) -> Outputs:
        if not all_known(self.files):
            return {"files": [UNKNOWN]}
        return {"files": [str(target) for target in self._targets(whole_files(self.files)).values()]}

    def run(self, context: Context) -> Outputs:
        targets = self._targets(_with_other_halves(whole_files(self.files)))
        matrices = _matrix_files(targets)
        for source in targets:
            if source.is_dir():
                raise InputError(f"{source} is a folder. This step takes files.")
        if not context.overwrite:
            require_nothing_replaced(matrices)
            for source, target in targets.items():
                if target.exists() and not (target.is_file() and self._has_same_content(source, target)):
                    raise would_replace(source, target)

        for source, target in targets.items():
            self._write(source, target)
        for source, target in matrices.items():
            copy_file(source, target)
        if not self.keep:
            for source in targets:
                source.unlink()
        return self.plan(context)

    def _targets(self, sources: list[Path]) -> dict[Path, Path]:
        """Map each source to its new path, and refuse a new path that another file has too."""
        sources_by_target: dict[Path, Path] = {}
        for source in sources:
            target = Path(self.outdir or source.parent, self._new_name(source))
            if target in sources_by_target:
                raise InputError(
                    f"{sources_by_target[target]} and {source} would both be written as {target}. Leave "
                    "outdir empty, so that each stays in its own folder."
                )
            sources_by_target[target] = source
        protect_inputs(sources, sources_by_target, "Take it off the list.")
        return {source: target for target, source in sources_by_target.items()}


class Pack(_Repacking):
    """Packs each file as `NAME.gz`, in `outdir` or else beside the file. Output: `files`.

    With `keep` set to 0, the originals are deleted once all are packed. An `.img` file takes its `.hdr` file
    along, and an image's `.mat` file is copied to `outdir`. A packed file with another content is replaced
    only if the batch is run with the option `overwrite`.
    """

    def _new_name(self, source: Path) -> str:
        return source.name + _PACKED

    def _write(self, source: Path, target: Path) -> None:
        with atomic_write(target) as temporary:
            pack(source, temporary, source.name)

    def _has_same_content(self, source: Path, target: Path) -> bool:
        try:
            return _unpacks_to(target, source)
        except InputError:  # the target is damaged, or no gzip file
            return False


class Unpack(_Repacking):
    """Unpacks each `NAME.gz`, in `outdir` or else beside the file. Output: `files`.

    With `keep` set to 0, the packed files are deleted once all are unpacked. An `.img.gz` file takes its
    `.hdr.gz` file along, and an image's `.mat` file is copied to `outdir`. An unpacked file that differs, as
    after a step has changed its header, is replaced only if the batch is run with the option `overwrite`.
    """

    def _new_name(self, source: Path) -> str:
        if source.suffix.lower() != _PACKED:
            raise InputError(f"{source} does not end in .gz. Take it off the list if it is not packed.")
        return source.stem

    def _write(self, source: Path, target: Path) -> None:
        with atomic_write(target) as temporary:
            unpack(source, temporary)

    def _has_same_content(self, source: Path, target: Path) -> bool:
        return _unpacks_to(source, target)


def _unpacks_to(packed: Path, plain: Path) -> bool:
    """Tell whether a gzip file holds the very bytes of a plain file."""
    with unpacked(packed) as content, plain.open("rb") as stream:
        return (
            hashlib.file_digest(content, "sha256").digest() == hashlib.file_digest(stream, "sha256").digest()
        )


def _with_other_halves(files: list[Path]) -> list[Path]:
    """Add the other half of each .img and .hdr pair, since half a packed pair cannot be read."""
    halves = []
    for file in files:
        ending = image_ending(file.name)
        if ending in _OTHER_HALF:
            halves.append(file.with_name(file.name.removesuffix(ending) + _OTHER_HALF[ending]))
    return list(dict.fromkeys([*files, *filter(Path.exists, halves)]))


def _matrix_files(targets: dict[Path, Path]) -> dict[Path, Path]:
    """Map the .mat file of each image that changes its folder to its copy, so that no realignment is lost."""
    matrices = {}
    for source, target in targets.items():
        if image_ending(source.name) and source.parent != target.parent and matrices_path(source).is_file():
            matrices[matrices_path(source)] = matrices_path(target)
    return matrices
