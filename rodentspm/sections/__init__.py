"""The steps from pictures of coronal sections to a volume.

These words mean the same in every module:

brain size
    The side of a cube with the volume of the species' brain: 7.9 mm for a mouse. Tuned lengths are in this
    unit, so that they serve mouse and rat alike. A `relative_pixel` is a pixel's side in brain sizes.
canvas
    A cleaned, coarse copy of a section, centred on a square (S, S), on which sections are aligned. Its first
    axis runs to the right and its second up. A point on it is a complex number, counted from the centre.
pose
    The turn and shift that bring a canvas into the stack.
position
    A section's number along the series. A missing number is a gap, which keeps its room in the volume.
plane index
    A position counted from the first section: the index along the volume's second axis.
guide
    An undistorted volume of the same brain, onto which sections are placed: photographs of the block, or an
    MRI.
"""

__all__: list[str] = []
