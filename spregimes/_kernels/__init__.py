"""The compiled engine: arrays in, arrays out.

Every kernel takes ``data`` as the z-scored columns ``[1, x, y]`` and the graph as
symmetric CSR ``Links``. Labels are int32 and count from zero.
"""
