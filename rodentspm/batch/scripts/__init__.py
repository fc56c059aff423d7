"""Performing a job: a saved batch, or a MATLAB script that builds batches and runs them.

Each job is performed twice. The `trial` changes nothing: it follows the script as far as it can, and
checks each batch. Only if it finds no fault does the `real_run` follow. `session` has what both share.
"""

__all__: list[str] = []
