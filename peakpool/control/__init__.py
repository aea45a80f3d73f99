"""Live control of the batteries. It needs no solver."""
