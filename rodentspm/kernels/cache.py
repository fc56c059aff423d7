"""numba's disk cache, made safe for workers that compile side by side, and quicker to load from."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_QUICK_UP_TO = (0, 68)  # the last numba whose loading was checked


class SharedCache(FunctionCache):
    """One kernel's cache."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._locked():
            if numba.version_info.short > _QUICK_UP_TO:
                return super().load_overload(sig, target_context)
            # numba would first import its whole compiler, which takes as long as a registration.
            rtsys.initialize(target_context)
            with self._guard_against_spurious_io_errors():
                return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        # A full disk only costs the next run its time.
        with self._locked(), suppress(OSError):
            super().save_overload(sig, data)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Unlocked, two processes can give two signatures one file."""
        with ExitStack() as stack:
            with suppress(ImportError, OSError):  # Windows and some network disks have no such locks
                import fcntl

                fcntl.flock(stack.enter_context(Path(self.cache_path, "lock").open("a")), fcntl.LOCK_EX)
            yield
