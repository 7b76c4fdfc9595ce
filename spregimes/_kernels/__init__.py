"""The compiled engine: arrays in, arrays out.

Kernels take the rows ``[1, x, y]`` as ``Units`` and the graph as symmetric CSR
``Links``. Labels are int32 and count from zero. Python allocates what a kernel works
on, which keeps compilation short.
"""
