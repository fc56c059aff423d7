"""The peer of template.py: ants.build_template at its defaults."""

import sys

import ants

ants.image_write(
    ants.build_template(image_list=[ants.image_read(path) for path in sys.argv[2:]]), sys.argv[1]
)
