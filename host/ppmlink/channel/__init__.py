"""This package holds the model of the channel, the definition of the receiver, and theory."""
