"""The direct solver of 2D and 3D steps: multifrontal LU (Duff and Reid, 1983) on nested dissection.

MUMPS and SuperLU_DIST gain a fifth or less from a second rank on these matrices, and spend most of
their time away from the arithmetic. Here each rank eliminates the inside of its own cells alone.
"""
