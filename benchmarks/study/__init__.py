"""The accuracy study behind docs/experiments.md. `make experiments` runs it."""
