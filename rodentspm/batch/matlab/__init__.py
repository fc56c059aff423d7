"""The part of MATLAB's language that batches and their scripts use.

| module                                    | job                                                       |
|-------------------------------------------|-----------------------------------------------------------|
| `tokens`, `syntax`, `statements`          | text to words, to expressions, to a program               |
| `values`, `indexing`, `joining`, `operators` | MATLAB's values, and what the language does with them  |
| `expressions`, `interpreter`              | running a program                                         |
| `library`                                 | every function that a script may call                     |
| `programs`, `vetting`                     | finding a script's files, and refusing lines unrun        |
| `disk`, `trial_disk`, `host`              | all that a script can reach outside itself                |
| `budget`                                  | the limits on its time and memory                         |
| `formula`                                 | ImCalc's expressions, which work on images                |

Nothing here hands text to Python, to a shell or to the network: a script can do only what `library` offers.

The parser is our own. tree-sitter-matlab 1.3 reads -2^2 as (-2)^2, which would give wrong numbers in silence.
"""

__all__: list[str] = []
