"""What every layer shares: plans, records and errors."""
