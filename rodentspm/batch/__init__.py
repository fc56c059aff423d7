"""SPM batches: their readers, and a schema and a runner for each module.

`reading` turns a saved batch into lists and dicts. `runner` looks each step up in `registry`, checks its
fields against the module's `schema`, and runs it. The modules are in `modules`, whose docstring says how to
add one.
"""

__all__: list[str] = []
