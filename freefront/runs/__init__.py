"""The loops that drive a solver through a case, or through a sweep of cases."""
