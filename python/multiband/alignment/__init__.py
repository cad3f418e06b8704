"""From frames of several carriers to snapshots on one clock."""
