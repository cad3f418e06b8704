"""The signals that can sound a channel. Each has a folder."""
