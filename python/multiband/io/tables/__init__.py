"""Responses as text tables, as analysers and spreadsheets save them."""
