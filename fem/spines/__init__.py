"""The geometry of a channel, disc or ball: a mesh of spines from the front to the wall."""
