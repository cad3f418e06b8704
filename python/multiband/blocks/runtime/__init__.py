"""What every block stands on."""
