"""From snapshots to wideband responses, for files and streams."""
