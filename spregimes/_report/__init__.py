"""Summaries, frames, maps and spreg's objects. None knows how a model was fitted."""
