"""Path delays and angles."""
