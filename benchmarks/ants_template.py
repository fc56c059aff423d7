"""The peer of the benchmark `template`: ants.build_template at its defaults.

usage: ants_template.py OUT SCAN SCAN...
"""

import sys

import ants

out, *scans = sys.argv[1:]
template = ants.build_template(image_list=[ants.image_read(path) for path in scans])
ants.image_write(template, out)
