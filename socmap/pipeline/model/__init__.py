"""A run's `model` folder: writing it, and mapping other ground with it."""
