"""The largest inputs that are taken. Each is checked before the memory for it is."""

MOST_VOXELS = 2**31  # in one volume
MOST_VOLUMES = 20_000
MOST_VALUES = 2**33  # in all the volumes of one image
MOST_FILES = 200_000  # under a DICOM folder
MOST_PIXELS = 2**30  # in a picture of a film
MOST_SECTIONS = 10_000  # along a series, with its gaps
MOST_ROWS = 100_000
MOST_COLUMNS = 2_000
MOST_STEPS = 10_000
MOST_BATCH_VALUES = 2_000_000
DEEPEST_BATCH = 40
MOST_TEXT_BYTES = 50_000_000  # a table or a batch, once unpacked
