"""Channels and radio impairments, with their ground truth. No receiver imports this."""
