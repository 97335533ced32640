"""The example cases that `freefront init` writes."""
