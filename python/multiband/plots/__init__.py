"""Figures. They are drawn without a display."""
