"""Finite differences for every 1D case, to check the finite elements against.

On the problem of Weatherley, Jenner and Dallaston this is their scheme. Nothing here but the model
is shared with the finite elements. `solve` steps through time, `scheme` has the equations, `grid`
places the nodes, and `extrapolation` estimates the error.
"""
