"""What is accurate enough, and why a run ends."""
