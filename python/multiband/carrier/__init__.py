"""What the receiver of any signal needs."""
