"""The largest inputs that rodentspm takes.

Each limit lies far above any real study. It is checked before memory is taken, so that a damaged header or
the wrong file gives a message, and does not exhaust the computer.
"""

MOST_VOXELS = 2**31  # in one volume: 8 GiB in float32
MOST_VOLUMES = 20_000  # in one 4D image
MOST_VALUES = 2**33  # in all the volumes of one image: 32 GiB in float32
MOST_FILES = 200_000  # under a DICOM folder
MOST_PIXELS = 2**30  # in a picture of a film
MOST_SECTIONS = 10_000  # along a series, with its gaps
MOST_ROWS = 100_000  # of a table, under its header
MOST_COLUMNS = 2_000  # of a table
MOST_STEPS = 10_000  # in a batch
MOST_BATCH_VALUES = 2_000_000  # in all the steps of a batch
DEEPEST_BATCH = 40  # levels of fields within fields
MOST_TEXT_BYTES = 50_000_000  # of a table or a batch, once unpacked
MOST_SCRIPT_OPERATIONS = 2_000_000  # of a script, beyond reading each word once: some 15 seconds
MOST_SCRIPT_TURNS = 100_000  # of one loop
MOST_SCRIPT_ELEMENTS = 2**25  # in one array of numbers or letters: 256 MB of doubles
MOST_SCRIPT_CELLS = 1_000_000  # in one cell array or struct array
MOST_SCRIPT_BYTES = 2**31  # in all the values that a script holds at one time
MOST_SCRIPT_FILES = 20_000  # files and folders that a script's own statements make
DEEPEST_SCRIPT_CALLS = 40  # functions and scripts that call one another
LONGEST_SEARCH = 2.0  # seconds for one regular expression on one text
