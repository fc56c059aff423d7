"""The small part of MATLAB's language that batches use. It is parsed, and never executed.

`tokens` cuts a text into words, and `syntax` arranges the words into trees. Two modules evaluate the trees:
`script` for the assignments of a .m file, with the help of `builtins` and `indexing`, and `formula` for
ImCalc's expressions. `support.mat_values` says which Python value stands for each of MATLAB's.

The parser refuses deep nesting. A long flat chain such as 1+1+...+1 still makes a deep tree, which the
evaluators refuse when they meet Python's recursion limit. So every call that is added on the way from a node
to its children shortens the longest statement that can be read.
"""

__all__: list[str] = []
