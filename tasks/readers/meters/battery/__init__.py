"""A battery vendor's export: its charge, its discharge and its state of charge."""
