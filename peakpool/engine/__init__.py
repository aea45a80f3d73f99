"""The coalition LP, solved exactly on merged intervals. docs/engine.md gives the argument."""
