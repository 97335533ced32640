"""The results figures of Weatherley, Jenner and Dallaston, computed afresh."""

from freefront.paper.gallery import reproduce

__all__ = ["reproduce"]
